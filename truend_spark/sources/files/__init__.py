"""Files that pass through the driver. `sources/readers.py` says how a reader is written."""
