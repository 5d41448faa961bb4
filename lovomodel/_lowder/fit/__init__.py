"""The search when every black box gives residuals: descents, subsets, restarts, the Jacobian."""
