"""Akaike's and the Bayesian information criterion of a least-squares fit."""

import math


def information_criteria(total: float, count: int, unknowns: int) -> dict[str, float]:
    """`aic` and `bic` for the sum of squares of `count` residuals. NaN if that is not finite."""
    if not (count and math.isfinite(total)):
        return {"aic": math.nan, "bic": math.nan}
    deviance = count * (math.log(total) - math.log(count)) if total else -math.inf
    return {"aic": deviance + 2 * unknowns, "bic": deviance + unknowns * math.log(count)}
