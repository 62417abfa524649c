"""Removing the rows after the true ends, verifying what was written, and undoing it."""
