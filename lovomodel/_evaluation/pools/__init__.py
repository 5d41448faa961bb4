"""Making calls in other processes or threads."""
