"""Whether a run can still win."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import norm
from lovomodel._lowder.race.passes import Pass
from lovomodel._lowder.run.outlook import Outlook
from lovomodel._lowder.run.regression import Noise
from lovomodel._lowder.run.run import Run

# Two runs of one component that come within this many units are in the same basin. Chosen on HS
# and the wells of `scripts/measure_search.py`.
_SAME_BASIN = 0.1
# Two estimates are separated by so many standard errors of their difference. The test is made
# again and again, so this is more than a single one would need.
_SEPARATED = 3.5
# Without a tolerance, the standard error need not fall below this share of σ: 2,500 calls' worth.
_SHARPEST = 0.02
# An interpolating descent that met noise stopped within so many σ of its minimum. Those on seed 0
# of MIX left up to a few hundred. Its σ is at least the given share of the incumbent's.
_LEFT_BY_INTERPOLATION, _QUIETEST = 1000.0, 0.1


class Standard(NamedTuple):
    """What runs are held against.

    Attributes:
        incumbent: Under noise, the run whose estimate is the answer.
        best: Its outlook, or else the best value seen.
        gain: How far the best value has fallen.
        tolerance: A difference in f that the user does not care about.
        noise: What is known of it, once the runs are regressions.
    """

    incumbent: Run | None
    best: Outlook
    gain: float
    tolerance: float
    noise: Noise | None = None

    def accuracy(self, run: Run, outlook: Outlook, rules: Pass) -> float:
        """Once its value is known to within this, a run needs no more calls in this pass."""
        if self.noise is not None:
            return max(self.tolerance or _SHARPEST * outlook.noise, self.noise.finest)
        return rules.precision * (self.gain or abs(run.progress.origin - outlook.value))

    def is_precise(self, run: Run, outlook: Outlook, rules: Pass) -> bool:
        return outlook.inaccuracy <= max(self.accuracy(run, outlook, rules), self.tolerance)

    def may_be_beaten_by(self, run: Run, outlook: Outlook, rules: Pass) -> bool:
        """Whether a run that is not the incumbent may yet go lower, by an amount that matters."""
        possible = run.possible_decrease(outlook.decrease, rules.margin, rules.widest_margin)
        unknown = max(possible / rules.margin, outlook.inaccuracy)
        possible += _SEPARATED * math.hypot(outlook.error, self.best.error)
        if self.noise and self.noise.follows_search and run.surface and not run.surface.is_fitted:
            possible = _LEFT_BY_INTERPOLATION * max(outlook.noise, _QUIETEST * self.best.noise)
        is_in_reach = possible >= outlook.value - self.best.value + self.tolerance
        is_in_reach &= not outlook.is_stuck(rules.margin)
        return is_in_reach and unknown > self.accuracy(run, outlook, rules)


def has_joined(run: Run, others: Iterable[Run]) -> bool:
    """Whether it has come to the minimum that one of these, which is lower, has found."""
    model = run.surface or run.model
    for other in (other.surface or other.model for other in others if other is not run):
        is_alike = np.array_equal(other.piece.components, model.piece.components)
        if is_alike and other.fun < model.fun and not model.objective.reads.has_limits:
            # One subset is seldom worth two runs, as there are so many others.
            is_subset = len(model.piece.components) > 1 and not run.start.is_apart
            if is_subset or norm(model.coordinates.offset(other.x - model.x)) < _SAME_BASIN:
                return True
    return False
