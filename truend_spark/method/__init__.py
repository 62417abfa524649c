"""The TruEnd procedure itself. Nothing here reads or writes files."""
