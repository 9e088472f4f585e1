"""Keeps the monthly account of open-access customers."""
