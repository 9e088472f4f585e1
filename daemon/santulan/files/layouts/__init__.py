"""Finds the headers, titles and totals of a sheet."""
