"""Dated rule packs and their loader. Pure."""
