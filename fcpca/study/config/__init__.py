"""The config. Docstrings of keys become the JSON Schema's descriptions."""
