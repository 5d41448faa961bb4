"""One descent from one start: its model, units, noise, outlook and optimality test."""
