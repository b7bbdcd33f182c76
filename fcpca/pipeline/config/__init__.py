"""The YAML config: its schema, and loading it with errors that give the line."""
