"""Calculates dues, interest and letters of credit."""
