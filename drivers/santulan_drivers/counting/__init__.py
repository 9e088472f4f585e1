"""Turns samples of running totals into blocks, for any driver."""
