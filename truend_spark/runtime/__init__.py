"""What every layer needs from Spark and the machine: sessions, storage, caching, progress."""
