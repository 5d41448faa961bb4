"""Find the portfolio with the best return whose value at risk stays under a limit.

The weekly loss may exceed 2% in only 5 of 104 weeks. Which weeks those are is part of the search.
The weights lie on the simplex, and one call replays all the weeks.
"""

import math

import numpy as np

import lovomodel as lm

WEEKS_A_YEAR = 52


def replay(weights: np.ndarray, returns: np.ndarray) -> dict[str, float | np.ndarray]:
    gains = returns @ weights
    return {"return": WEEKS_A_YEAR * gains.mean(), "loss": -gains}


def best_return(returns: np.ndarray, most_loss: float, confidence: float = 0.95) -> lm.Result:
    """The weights that earn most, and lose at most `most_loss` in that share of the weeks."""
    weeks, assets = returns.shape
    limit = lm.Limit(upper=most_loss, keep=math.ceil(confidence * weeks))
    problem = lm.Problem(
        variables=[lm.Variable(name="weights", start=np.full(assets, 1 / assets))],
        components=[
            lm.Component(
                function=replay, args=(returns,), objective="return", limits={"loss": limit}
            )
        ],
        constraints=[lm.Simplex()],
        maximize=True,
    )
    return problem.solve()


def simulate(assets: int = 6, weeks: int = 104) -> np.ndarray:
    """Weekly returns with heavy tails and one market factor, where riskier assets earn more."""
    rng = np.random.default_rng(0)
    shocks = 0.01 * (rng.standard_t(4, (weeks, 1)) + rng.standard_t(4, (weeks, assets)))
    return np.linspace(0.3, 1.5, assets) * (0.002 + shocks - shocks.mean(axis=0))


def main() -> None:
    returns = simulate()
    result = best_return(returns, most_loss=0.02)
    print(result)
    losses = np.sort(result.outputs["loss"])[::-1]
    print(f"\nreturn {result.fun:.2%} a year")
    print("largest weekly losses:", ", ".join(f"{loss:.2%}" for loss in losses[:8]))


if __name__ == "__main__":
    main()
