"""Turns cells into numbers, times and rows."""
