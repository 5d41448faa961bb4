"""The Jacobian of a fit at its answer, from which the error bars come."""
