"""Writing results so that they are complete or absent."""
