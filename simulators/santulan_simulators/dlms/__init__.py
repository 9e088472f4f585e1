"""Simulated DLMS meters of IS 15959, category B. They share no code with the driver."""
