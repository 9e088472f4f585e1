"""Loads, computes and saves the accounts of each subject."""
