"""Scaled coordinates, trust-region subproblems and well-poised samples within the region."""
