"""Meters that publish their blocks to an MQTT broker."""
