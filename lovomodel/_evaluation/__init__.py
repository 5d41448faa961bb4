"""The flat problem, and the one evaluator through which solvers reach its black boxes."""
