"""Transmission loss, peaks, tariff and open access. Pure."""
