"""A stand-in for a compiled simulator: the running cost of one reactor design.

Usage: reactor.py DESIGN FILE, where FILE holds three feed fractions and a temperature.
"""

import math
import sys
from pathlib import Path

# The rate constant, activation temperature and fixed cost of each design.
DESIGNS = {"batch": (6.0, 1800.0, 1.0), "flow": (9.0, 2600.0, 1.3)}
PRICES = (1.0, 2.0, 4.0)

speed, activation, fixed_cost = DESIGNS[sys.argv[1]]
*feed, heat = map(float, Path(sys.argv[2]).read_text().split())

print(f"reactor: {sys.argv[1]} design at {heat:.1f} K")
rate = speed * math.exp(activation * (1 / 400 - 1 / heat)) * feed[0] * feed[1] * (0.5 + 4 * feed[2])
conversion = rate / (1 + rate)
print(f"reactor: conversion {conversion:.4f}")

materials = sum(price * part for price, part in zip(PRICES, feed, strict=True))
cost = fixed_cost + materials + ((heat - 300) / 100) ** 2 + 10 * (1 - conversion)
print(f"{cost:.16E}".replace("E", "D"))  # as Fortran writes it
