"""Superpose two conformations of a chain, of which one end has swung about a hinge.

Least squares spreads the mismatch over the whole chain. Keeping the best two thirds of the points
aligns the rigid part, and shows what moved. Writes point_clouds.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.transform import Rotation

import lovomodel as lm

POINTS, HINGE = 150, 100

rng = np.random.default_rng(0)
along = np.linspace(0, 10 * np.pi, POINTS)
source = np.column_stack([2 * along, 5 * np.cos(along), 5 * np.sin(along)])
target = source.copy()
swing = Rotation.from_euler("z", 50, degrees=True)
target[HINGE:] = swing.apply(source[HINGE:] - source[HINGE]) + source[HINGE]
target = Rotation.from_rotvec([0.5, -0.3, 0.6]).apply(target) + np.array([12, -5, 8])
target += rng.normal(0, 0.1, target.shape)


def mismatch(rotation, shift):
    """One row for each pair of points, so that a pair is kept or dropped whole."""
    return Rotation.from_rotvec(rotation).apply(source) + shift - target


def superpose(keep):
    return lm.Problem(
        variables=[lm.Variable(name="rotation", shape=3), lm.Variable(name="shift", shape=3)],
        components=[lm.Residuals(function=mismatch, inputs=["rotation", "shift"], size=POINTS)],
        keep=keep,
    ).solve()


figure, panels = plt.subplots(
    1, 2, figsize=(9, 2.8), sharex=True, sharey=True, layout="constrained"
)
for axes, keep in zip(panels, (POINTS, 2 * POINTS // 3), strict=True):
    result = superpose(keep)
    rmsd = np.sqrt(result.values[:HINGE].mean())
    print(f"keep {keep}: RMSD of the rigid part {rmsd:.2f}, {result.status}, {result.nfev} calls")

    # Drawn in the source's frame, where the swing lies in the plane of the page.
    rotation, shift = result.variables["rotation"], result.variables["shift"]
    aligned = Rotation.from_rotvec(rotation).apply(target - shift, inverse=True)
    axes.plot(*source[:, :2].T, color="0.6", label="source")
    axes.plot(*aligned[result.active, :2].T, ".", label="target, kept")
    axes.plot(*aligned[result.dropped, :2].T, "x", color="C3", label="target, dropped")
    axes.set(title=f"keep = {keep}: rigid part's RMSD {rmsd:.2f}", aspect="equal", xlabel="x")
panels[0].set_ylabel("y")
panels[1].legend(loc="upper left")
figure.savefig("point_clouds.png")
