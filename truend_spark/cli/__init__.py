"""The `truend` command."""
