"""Turns text files and workbooks into grids of cells."""
