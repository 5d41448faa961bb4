"""Which tube makes the lightest boom, if its tip may sag by 10 mm?"""

import math

import lovomodel as lm


def boom(diameter, wall, stiffness, density):  # stands for a slow simulator: 2 m, 500 N at the tip
    area, inertia = math.pi * diameter * wall, math.pi * diameter**3 * wall / 8
    return {"mass": 2 * density * area, "sag": 500 * 2**3 / (3 * stiffness * inertia)}


materials = {"steel": (210e9, 7850), "aluminium": (70e9, 2700), "nylon": (3e9, 1150)}
problem = lm.Problem(
    variables=[
        lm.Variable(name="diameter", lower=0.02, upper=0.12),
        lm.Variable(name="wall", lower=0.002, upper=0.01),
    ],
    components=[
        lm.Component(
            name=name,
            function=boom,
            inputs=["diameter", "wall"],
            args=material,
            objective="mass",
            limits={"sag": lm.Limit(upper=0.01)},
        )
        for name, material in materials.items()
    ],
)
print(problem.solve(lm.Lowder(finish=2)))
