"""The search on plain values: local runs, the race between them, and restarts."""
