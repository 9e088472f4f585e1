"""Thin commands. Heavy libraries are imported inside a command, so that --help starts at once."""
