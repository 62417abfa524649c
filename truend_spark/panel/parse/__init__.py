"""Reading amounts, flags and periods as people write them."""
