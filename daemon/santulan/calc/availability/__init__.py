"""Calculates the availability and plant load factor of stations."""
