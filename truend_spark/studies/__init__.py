"""The evidence around a threshold: its stability, its sensitivity and its impact."""
