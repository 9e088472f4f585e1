"""Finds faults in a day of meter readings."""
