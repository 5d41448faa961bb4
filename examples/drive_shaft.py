"""Which tube makes the best drive shaft for a van? All numbers are in SI units.

One analysis of a tube gives its price and mass, and everything that can go wrong: it may yield,
buckle, twist too far, or whirl. The cheapest shaft is chosen first. Then the lightest is chosen,
with the calls of the first run known.
"""

import math
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lovomodel as lm

LENGTH = 1.6  # m, between the joints
TORQUES = np.array([1800.0, 3500.0])  # N·m, in first gear and when the clutch is dropped
TOP_SPEED = 95.0  # turns a second


class Material(NamedTuple):
    stiffness: float  # Pa, along the tube
    shear_stiffness: float  # Pa
    shear_strength: float  # Pa
    density: float  # kg/m³
    price: float  # per kg
    thinnest: float  # m, the least wall that can be made


MATERIALS = {
    "steel": Material(207e9, 80e9, 370e6, 7850, price=2.5, thinnest=1.2e-3),
    "aluminium": Material(69e9, 26e9, 160e6, 2700, price=9.0, thinnest=2e-3),
    "carbon fibre": Material(70e9, 20e9, 250e6, 1550, price=60.0, thinnest=1.5e-3),
    "glass fibre": Material(18e9, 9e9, 120e6, 1950, price=12.0, thinnest=2e-3),
}


def analyse(diameter: float, wall: float, material: Material) -> dict[str, float | np.ndarray]:
    """Stands for a slow finite-element run. The formulas are those of a thin, isotropic tube."""
    bore, radius = diameter - 2 * wall, (diameter - wall) / 2
    area = math.pi * (diameter**2 - bore**2) / 4
    polar_moment = math.pi * (diameter**4 - bore**4) / 32
    mass = material.density * area * LENGTH
    buckling_stress = 0.272 * material.stiffness * (wall / radius) ** 1.5
    bending = material.stiffness * polar_moment / 2
    return {
        "price": material.price * mass,
        "mass": mass,
        "stress": TORQUES * diameter / 2 / polar_moment,
        "buckling_torque": buckling_stress * polar_moment / radius,
        "twist": TORQUES[0] * LENGTH / (material.shear_stiffness * polar_moment),
        "whirl_speed": math.pi / 2 * math.sqrt(bending / (material.density * area * LENGTH**4)),
    }


def shafts(objective: str) -> lm.Problem:
    """The choice of a material and a tube that minimises this output."""
    return lm.Problem(
        name="drive shaft",
        variables=[
            lm.Variable(name="diameter", lower=0.04, upper=0.11, start=0.06),
            lm.Variable(name="wall", lower=1e-3, upper=0.012),
        ],
        components=[
            lm.Component(
                name=name,
                function=analyse,
                inputs=["diameter", "wall"],
                args=[material],
                objective=objective,
                limits={
                    # The torque that comes often must leave a margin for fatigue.
                    "stress": lm.Limit(upper=material.shear_strength / np.array([3.0, 1.5])),
                    "buckling_torque": lm.Limit(lower=2 * TORQUES[1]),
                    "twist": lm.Limit(upper=math.radians(5)),
                    "whirl_speed": lm.Limit(lower=1.2 * TOP_SPEED),
                },
                lower={"wall": material.thinnest},
                start={"wall": 2 * material.thinnest},
            )
            for name, material in MATERIALS.items()
        ],
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder, "shafts.jsonl")
        print(shafts("price").solve(lm.Lowder(finish=2), journal=journal), end="\n\n")
        print(shafts("mass").solve(known=journal))


if __name__ == "__main__":
    main()
