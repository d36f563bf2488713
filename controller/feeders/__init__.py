"""Feeders from other programs' files, turned into site files."""
