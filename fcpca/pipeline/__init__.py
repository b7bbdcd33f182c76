"""The config, the cache, the output folder, and one module per stage."""
