"""Reads the files of named organisations and meters."""
