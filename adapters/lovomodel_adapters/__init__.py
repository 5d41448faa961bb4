"""Outside solvers, run through lovomodel's evaluator."""
