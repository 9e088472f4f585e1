"""Calculates the energy of points and entities from meter readings."""
