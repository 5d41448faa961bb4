"""Elapsed time on a simulated clock, beside a parallel script."""
