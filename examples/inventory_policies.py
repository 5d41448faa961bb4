"""Choose between three rules for restocking a shop, by a Monte Carlo simulation of each.

Every call simulates fresh random demand, so its cost is noisy. Run it with a file name to save a
plot: python inventory_policies.py costs.png
"""

import sys

import numpy as np

import lovomodel as lm

WEEKS, SHOPS, DELAY = 104, 40, 2
HOLDING, SHORTAGE, ORDERING = 1.0, 9.0, 60.0  # per item and week, the same, and per order
rng = np.random.default_rng(1)


def weekly_cost(rule, shops=SHOPS):
    """`rule(week, position)` says how much to order, given the stock on hand and on order."""
    demands = rng.gamma(4.0, 5.0, (WEEKS, shops))
    stock, on_order, cost = np.full(shops, 80.0), [np.zeros(shops)] * DELAY, 0.0
    for week, demand in enumerate(demands):
        order = rule(week, stock + sum(on_order))
        arrival, *on_order = *on_order, order
        stock = stock + arrival - demand
        cost += HOLDING * stock.clip(0) - SHORTAGE * stock.clip(None, 0) + ORDERING * (order > 0)
    return float(np.mean(cost)) / WEEKS


def top_up(level, amount, shops=SHOPS):
    """Below `level`, order up to `level + amount`."""
    return weekly_cost(lambda _, held: np.where(held < level, level + amount - held, 0), shops)


def fixed_lot(level, amount, shops=SHOPS):
    """Below `level`, order `amount`."""
    return weekly_cost(lambda _, held: np.where(held < level, amount, 0), shops)


def monthly(level, amount, shops=SHOPS):
    """Every fourth week, order up to `level + amount`."""
    return weekly_cost(lambda week, held: (level + amount - held).clip(0) * (week % 4 == 0), shops)


RULES = top_up, fixed_lot, monthly
problem = lm.Problem(
    variables=[
        lm.Variable(name="level", lower=0, upper=150, start=100),
        lm.Variable(name="amount", lower=25, upper=150, start=100),
    ],
    components=[
        lm.Component(name=rule.__name__, function=rule, inputs=["level", "amount"])
        for rule in RULES
    ],
)


def plot(result, path):
    """Single simulations along a line through the answer, beside the estimate."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for rule, report in zip(RULES, result.components, strict=True):
        levels = report.variables["level"] + np.linspace(-18, 18, 50)
        costs = [rule(level, report.variables["amount"]) for level in levels]
        axes.plot(levels, costs, ".", alpha=0.6, label=report.name)
    answer = result.variables["level"], result.fun, 3 * result.fun_error
    axes.errorbar(*answer, fmt="k_", capsize=5, label="result, ± 3 standard errors")
    axes.set(xlabel="level", ylabel="cost per week", title="Each rule at its best amount")
    axes.legend(loc="upper right")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    result = problem.solve(lm.Lowder(noise="auto"), budget=600)
    print(result)
    check = RULES[result.active[0]](**result.variables, shops=20_000)
    print(f"\nA simulation 500 times as large gives {check:.3f} there.")
    if len(sys.argv) > 1:
        plot(result, sys.argv[1])
