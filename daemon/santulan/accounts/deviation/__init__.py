"""Keeps the daily and weekly deviation accounts."""
