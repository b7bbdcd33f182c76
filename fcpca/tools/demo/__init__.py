"""`fcpca demo`, with its simulation."""
