"""Reading data as users hold them, by a rule for each kind and without importing its package."""
