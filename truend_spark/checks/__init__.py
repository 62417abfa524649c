"""What a careful analyst would look for. `runner.py` says how a check is written."""
