"""What an input's values mean: one panel, with its tables by account and by month."""
