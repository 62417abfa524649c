"""Proposing columns for their roles, and drafting a settings file."""
