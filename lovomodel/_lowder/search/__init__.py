"""Local runs, the race between them, restarts and subsets."""
