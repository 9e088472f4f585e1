"""Backs a site up, verifies a backup, and restores it."""
