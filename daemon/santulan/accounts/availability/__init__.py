"""Keeps the monthly energy account of the generating stations."""
