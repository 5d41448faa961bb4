"""Which of two processes is cheaper, and at what mix and temperature?"""

import numpy as np

import lovomodel as lm


def batch(mix, heat):  # each function stands for a slow simulator
    return 4 + np.sum((mix - [0.5, 0.3, 0.2]) ** 2) + ((heat - 350) / 50) ** 2


def flow(mix, heat):
    return 2 + 9 * np.sum((mix - [0.1, 0.2, 0.7]) ** 2) + np.cosh((heat - 420) / 40)


problem = lm.Problem(
    variables=[
        lm.Variable(name="mix", shape=3, start=[0.4, 0.4, 0.2]),
        lm.Variable(name="heat", lower=300, upper=450, start=350),
    ],
    components=[
        lm.Component(name="batch", function=batch, inputs=["mix", "heat"]),
        lm.Component(name="flow", function=flow, inputs=["mix", "heat"]),
    ],
    constraints=[lm.Simplex(on=["mix"])],  # shares that sum to 1
)
result = problem.solve(budget=200)
print(f"{result.status}: {result.components[result.active[0]].name} costs {result.fun:.4f}")
print(f"at mix {result.variables['mix'].round(3)} and heat {result.variables['heat']:.1f}")
