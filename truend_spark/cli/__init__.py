"""The `truend` command: its flags, its progress, its summaries and its exit status."""
