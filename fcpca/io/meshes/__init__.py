"""Mesh formats. `read.py` holds the table of readers."""
