"""Steps: each solves the trust-region subproblem on a model, and makes no call."""
