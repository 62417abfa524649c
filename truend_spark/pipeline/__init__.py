"""Each command as one sequence of steps, for the command line and Python alike."""
