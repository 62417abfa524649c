"""The paper's rule: one threshold for all loans, and the search for the best."""
