"""Turns stored readings into metered energy, and checks the readings."""
