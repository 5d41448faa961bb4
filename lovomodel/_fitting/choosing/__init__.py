"""`choose_keep`: the search for how many rows to keep, and the evidence that it weighs."""
