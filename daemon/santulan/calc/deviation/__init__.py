"""Calculates deviation, reactive and sign-change charges."""
