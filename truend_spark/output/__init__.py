"""Writing results so that they are complete or absent, and opening them again."""
