"""The problem as solvers see it: plain arrays, black boxes, and a first guess of the units."""
