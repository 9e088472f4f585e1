"""Writes tables as text, web pages and workbooks."""
