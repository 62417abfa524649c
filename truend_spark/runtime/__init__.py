"""What every layer needs from Spark and the machine: expressions, settings, and the meaning of failures."""
