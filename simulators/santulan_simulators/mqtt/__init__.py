"""Simulated MQTT meters, and a broker for them."""
