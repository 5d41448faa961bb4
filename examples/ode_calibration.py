"""Calibrate an epidemic model against daily counts, some of which were misreported.

Nobody knows how many counts are wrong, so `choose_keep` finds that too.
Writes ode_calibration.png and ode_evidence.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import odeint

import lovomodel as lm

POPULATION = 10_000
DAYS = np.arange(60.0)
TRUTH = {"contact": 4e-5, "recovery": 0.12, "first_cases": 8.0}


def infected(contact, recovery, first_cases):
    """The SIR model. Each call integrates it, and gives no derivatives."""

    def rates(state, _):
        infections = contact * state[0] * state[1]
        return -infections, infections - recovery * state[1]

    return odeint(rates, [POPULATION - first_cases, first_cases], DAYS, rtol=1e-11)[:, 1]


rng = np.random.default_rng(1)
counts = infected(**TRUTH) + rng.normal(0, 40, len(DAYS))
misreported = np.sort(rng.choice(np.arange(15, 55), 10, replace=False))
counts[misreported] += rng.uniform(600, 2500, len(misreported))

# The parameters differ in size by orders of magnitude, and need no scale.
problem = lm.Problem(
    variables=[
        lm.Variable(name="contact", start=2e-5, lower=0, upper=1e-3),
        lm.Variable(name="recovery", start=0.05, lower=0, upper=2),
        lm.Variable(name="first_cases", start=20, lower=1, upper=500),
    ],
    components=[
        lm.Residuals(
            function=lambda **parameters: infected(**parameters) - counts,
            inputs=list(TRUTH),
            size=len(DAYS),
        )
    ],
    keep="all",
)
plain = problem.solve()
choice = lm.choose_keep(problem)
trimmed = choice.result

print(choice)
print("misreported:", misreported.tolist())
print("dropped:    ", trimmed.dropped)
print(f"{'':12}{'true':>10}{'trimmed':>10}{'plain':>10}")
for name, value in TRUTH.items():
    print(f"{name:12}{value:10.3g}{trimmed.variables[name]:10.3g}{plain.variables[name]:10.3g}")

figure, axes = plt.subplots(layout="constrained")
axes.plot(DAYS[trimmed.active], counts[trimmed.active], ".", color="0.3", label="kept")
axes.plot(DAYS[trimmed.dropped], counts[trimmed.dropped], "x", color="C3", label="dropped")
axes.plot(DAYS, infected(**trimmed.variables), label=f"keep = {choice.keep}")
axes.plot(DAYS, infected(**plain.variables), "--", label="least squares")
axes.set(xlabel="Day", ylabel="Infected")
axes.legend()
figure.savefig("ode_calibration.png")
choice.plot().savefig("ode_evidence.png")
