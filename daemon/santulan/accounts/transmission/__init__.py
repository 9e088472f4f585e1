"""Keeps the accounts of transmission loss, peaks, tariff and bills."""
