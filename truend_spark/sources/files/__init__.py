"""Files that pass through the driver: workbooks, statistics files and archives."""
