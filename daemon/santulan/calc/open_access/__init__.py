"""Calculates wheeling charges, surcharges and open-access bills."""
