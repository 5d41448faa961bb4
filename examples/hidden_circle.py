"""Find a circle of 25 points among 100 points of clutter.

The residual of a point is its distance from the circle, and only the 25 smallest count. That sum
has many minima, so 50 starts are raced. Writes hidden_circle.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import lovomodel as lm

ON_CIRCLE, CLUTTER = 25, 100
CENTRE, RADIUS = np.array([1.5, -1.0]), 2.2

rng = np.random.default_rng(0)
angles = rng.uniform(0, 2 * np.pi, ON_CIRCLE)
rim = CENTRE + RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
points = np.vstack([rim + rng.normal(0, 0.03, rim.shape), rng.uniform(-5, 5, (CLUTTER, 2))])


def distances(centre, radius):
    return np.linalg.norm(points - centre, axis=1) - radius


problem = lm.Problem(
    variables=[
        lm.Variable(name="centre", start=[-3, 3], lower=-5, upper=5),
        lm.Variable(name="radius", start=1.5, lower=1, upper=5),
    ],
    components=[lm.Residuals(function=distances, inputs=["centre", "radius"], size=len(points))],
    keep=ON_CIRCLE,
)
result = problem.solve(lm.Lowder(starts=50))
print(result)
print(f"The true circle has centre {CENTRE} and radius {RADIUS}.")

figure, (before, after) = plt.subplots(1, 2, figsize=(8, 4.8), sharey=True, layout="constrained")
before.plot(*points.T, ".", color="0.3")
before.set(title="The data", aspect="equal", xlabel="x", ylabel="y")
after.plot(*points[result.dropped].T, ".", color="0.7", label="dropped")
after.plot(*points[result.active].T, "o", markersize=4, label="kept")
after.add_patch(plt.Circle(result.variables["centre"], result.variables["radius"], fill=False))
title = f"Reached from {result.starts.reached_best} of {result.starts.tried} starts"
after.set(title=title, aspect="equal", xlabel="x")
figure.legend(loc="outside lower right", ncols=2)
figure.savefig("hidden_circle.png")
