"""The one evaluator through which solvers reach the black boxes."""
