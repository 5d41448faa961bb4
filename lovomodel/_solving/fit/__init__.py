"""`Result.fit`: error bars from a solver's Jacobian, and the rows as a table and a plot."""
