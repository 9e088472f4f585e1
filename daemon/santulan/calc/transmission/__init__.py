"""Calculates transmission loss, peaks, tariff and bills."""
