"""Databases, and tables that have versions."""
