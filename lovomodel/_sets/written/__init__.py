"""Sets written in cvxpy. Importing a module of this package loads cvxpy."""
