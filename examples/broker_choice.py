"""Choose a portfolio and a broker together: the weights that earn most after the best fees.

The weights lie on the simplex, and a risk limit cuts it with an ellipsoid. Each broker's fee
regime is one black box, which replays the weekly returns. It takes square roots of the weights,
so it is undefined outside the simplex.
"""

from typing import NamedTuple

import numpy as np

import lovomodel as lm

WEEKS = 52


class Fees(NamedTuple):
    """What a broker charges, as shares of the wealth."""

    yearly: float
    trading: float  # on the money moved to restore the weights each week
    impact: float  # yearly, on the sum of weight^1.5: large positions cost more


REGIMES = {
    "flat fee": Fees(yearly=0.012, trading=0.0, impact=0.0),
    "per trade": Fees(yearly=0.001, trading=0.006, impact=0.002),
    "by size": Fees(yearly=0.0, trading=0.001, impact=0.016),
}


def yearly_growth(weights: np.ndarray, returns: np.ndarray, fees: Fees) -> float:
    """The yearly log growth, after fees, of a portfolio that is rebalanced every week."""
    gain = returns @ weights
    drift = (returns - gain[:, None]) / (1 + gain[:, None])
    traded = np.sqrt(drift**2 @ weights)  # a root mean square, as |drift| would have kinks
    growth = WEEKS * np.mean(np.log1p(gain) + np.log1p(-fees.trading * traded))
    return float(growth - fees.yearly - fees.impact * (weights @ np.sqrt(weights)))


def choose(returns: np.ndarray, risk_limit: float) -> lm.Result:
    """The best weights and regime whose yearly volatility is at most `risk_limit`."""
    assets = returns.shape[1]
    covariance = WEEKS * np.cov(returns, rowvar=False)
    problem = lm.Problem(
        variables=[lm.Variable(name="weights", start=np.full(assets, 1 / assets))],
        components=[
            lm.Component(name=name, function=yearly_growth, args=(returns, fees))
            for name, fees in REGIMES.items()
        ],
        constraints=[lm.Simplex(), lm.Ellipsoid(matrix=covariance / risk_limit**2)],
        maximize=True,
    )
    return problem.solve()


def simulate(assets: int = 6, years: int = 20) -> np.ndarray:
    """Weekly returns with one market factor, where riskier assets earn more."""
    rng = np.random.default_rng(0)
    exposure = np.linspace(0.3, 1.5, assets)
    market = rng.normal(0.002, 0.02, (years * WEEKS, 1))
    return exposure * (market + rng.normal(0.0005, 0.015, (years * WEEKS, assets)))


def main() -> None:
    returns = simulate()
    result = choose(returns, risk_limit=0.12)
    volatility = np.sqrt(WEEKS) * np.std(returns @ result.x, ddof=1)
    print(f"{result.status} after {result.nfev} replays")
    print(f"best regime: {result.components[result.active[0]].name}")
    print(f"growth {result.fun:.2%} a year at a volatility of {volatility:.2%}")
    print("weights:", result.x.round(3))


if __name__ == "__main__":
    main()
