"""When the race changes its runs to regression, and how it then spends the rest of the budget."""

import math
from contextlib import closing
from dataclasses import replace
from typing import Literal

import numpy as np

from lovomodel._evaluation.incumbent import Estimate
from lovomodel._lowder.calls import Calls, Paused
from lovomodel._lowder.descent import Ending
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.noise import noise_at, rare_jumps
from lovomodel._lowder.measure.stencil import stencil_at
from lovomodel._lowder.models.design import draw
from lovomodel._lowder.models.model import Model
from lovomodel._lowder.models.response_surface import ResponseSurface
from lovomodel._lowder.race.estimate import estimate, note_on_tie
from lovomodel._lowder.race.passes import NOISY
from lovomodel._lowder.race.race import Race
from lovomodel._lowder.run.context import Start
from lovomodel._lowder.run.regression import Noise
from lovomodel._lowder.run.run import Run
from lovomodel._lowder.starts.noisy_swaps import NoisySwaps
from lovomodel._lowder.verdict import CUT_SHORT, UNBOUNDED, UNDECIDED, after_regression, too_noisy
from lovomodel._problem.status import Status

# The share of the budget that interpolation may take once there is noise. Chosen on seed 0 of MIX.
_INTERPOLATING = 0.4
# Values repeat if each occurs so many times on average. A search for rare jumps then takes what is
# left of that share, and one in so many of the other calls.
_REPEATS, _LAST_LOOK = 4, 10
# A few hundred roundings in double precision.
_CANCELLATION = 1e-13
# Changes below so many roundings of f count as none, and so do any whose square would underflow.
_ROUNDINGS, _SMALLEST = 100, 1e-150


class NoiseStage:
    """With `option=None` it only gets near the answer, and reports the lowest value seen."""

    def __init__(self, race: Race, option: float | Literal["auto"] | None, seed: int) -> None:
        self._race, self._context, self._record = race, race.context, race.context.record
        self._is_asked, self._declared = option is not None, 0.0
        if isinstance(option, float):
            self._declared = option
        self._rng = np.random.default_rng([seed, 1])
        self._found = 0.0  # the noise at the best point, if that had to be looked for
        self._fixed: list[Model] = []
        self._is_discrete = False

    def around(self, search: Calls[None]) -> Calls[None]:
        """Search while interpolation works, and regress if the values then prove noisy."""
        race = self._race
        try:
            if self._is_asked:
                is_noisy = yield from self._interpolate(search)
            else:
                yield from search
                is_noisy = race.verdict.status is Status.STALLED and self._is_too_noisy()
            is_noisy &= self._noise() < 1 / _SMALLEST  # or its square would overflow
            if is_noisy and race.verdict.status not in (Status.FAILED, Status.UNBOUNDED):
                yield from self._regress()
        finally:
            self._report_single_values()

    def _interpolate(self, search: Calls[None]) -> Calls[bool]:
        """Returns whether there is noise. Looking for it costs calls only if the search is slow."""
        context, record, has_looked = self._context, self._record, False
        if context.method.models_all_outputs:  # noise would spoil its very first differences
            context.precision().noise = self._declared
        with closing(Paused(search)) as work:
            while work.requests is not None:
                if record.nfev >= _INTERPOLATING * context.budget:
                    if self._is_noisy() or (not has_looked and (yield from self._finds_noise())):
                        return record.best.fun < math.inf
                    has_looked = True
                record.allow_for_noise(self._noise() or self._declared)
                yield from work.advance()
        is_in_doubt = self._race.verdict.status is Status.STALLED or self._values_repeat()
        return self._is_noisy() or (is_in_doubt and (yield from self._finds_noise()))

    def _regress(self) -> Calls[None]:
        race, runs = self._race, self._runs_to_go_on()
        self._fixed = [run.model for run in runs if not run.model.coordinates.dimension]
        if len(self._fixed) == len(runs):
            return
        log.info("the values have noise, so regression models take over")
        known = Noise(self._declared, self._finest(), self._rng, self._is_asked, race.has_searched)
        found = self._noise() if self._values_repeat() else self._found
        race.regress([run for run in runs if run.model.coordinates.dimension], known, found)
        if self._is_asked:
            race.overrule(UNDECIDED)
            race.context.notes.clear()
        try:
            has_ended = yield from self._share_within_budget()
        finally:
            self._publish()
            if self._is_asked and self._surfaces():
                race.context.notes += note_on_tie(self._surfaces())
            elif not self._is_asked:
                message = too_noisy(race.ranked()[0].outlook().noise).message
                race.overrule(race.verdict._replace(message=message))
        self._conclude(has_ended)

    def _share_within_budget(self) -> Calls[bool]:
        """Returns whether the race ended before the budget."""
        race, samples = self._race, self._record.samples
        swaps = None
        if len(race.ranked()) == 1 or self._context.problem.keep > 1:
            swaps = NoisySwaps(self._context, race.objective, self._rng, race.ranked, self._room)
        with closing(Paused(race.share(NOISY, starts=swaps))) as work:
            while work.requests is not None:
                if sum(not samples.is_paid(*asked) for asked in work.requests) > self._room():
                    break
                yield from work.advance()
                self._publish()
            else:
                return True
        best = race.ranked()[0]
        if (surface := best.surface) is not None and surface.is_fitted:
            count = max(self._room() // len(surface.objective.reads.black_boxes), 0)
            yield from best.end_round(draw(surface.coordinates, surface.x, count, self._rng))
        return False

    def _conclude(self, has_ended: bool) -> None:
        race, best = self._race, self._race.ranked()[0]
        assert best.surface is not None
        if any(run.ending is Ending.UNBOUNDED for run in race.ranked()):
            race.overrule(UNBOUNDED)
        elif self._is_asked:
            tolerance = self._context.tolerance or 0.0
            is_sharp = race.standard().is_precise(best, best.outlook(), NOISY)
            race.overrule(after_regression(best.surface, tolerance, has_ended, is_sharp))
            rivals = [run.outlook() for run in race.rivals()]
            is_located = best.surface.gap <= max(best.surface.noise, tolerance)
            if is_located and any(rival.decrease > rival.noise for rival in rivals):
                race.context.notes.append(CUT_SHORT)

    def _runs_to_go_on(self) -> list[Run]:
        """The lowest run of each piece, and one for each alternative that has had none."""
        race, best = self._race, self._record.best
        is_behind = all(run.model.fun > best.fun for run in race.contenders)
        if not race.contenders or (is_behind and self._context.method.models_all_outputs):
            race.enter(Start(race.objective, best.x))
        runs: dict[bytes, Run] = {}
        for run in sorted(race.contenders, key=lambda run: run.model.fun):
            runs.setdefault(run.model.objective.reads.components.tobytes(), run)
        for start in race.starts.lowest_points():
            if (key := start.objective.reads.components.tobytes()) not in runs:
                runs[key] = race.enter(start)
        return list(runs.values())

    def _surfaces(self) -> list[ResponseSurface]:
        surfaces = (run.surface for run in self._race.ranked())
        return [surface for surface in surfaces if surface and surface.is_fitted]

    def _publish(self) -> None:
        if self._is_asked and (surfaces := self._surfaces()):
            self._record.adopt(estimate(self._context.problem, surfaces, self._fixed))

    def _report_single_values(self) -> None:
        """A run that ends before it has a regression has only single values to show."""
        record, best, notes = self._record, self._record.best, self._context.notes
        if self._is_asked and best.estimate is None and self._is_noisy():
            noise = self._noise() or self._declared
            record.adopt(Estimate(best.x, record.known_values(best.x), noise, {}))
            notes.append("fun is the best single value seen, so it is a lucky one.")
        elif not self._is_asked and self._race.verdict.status is None and self._is_too_noisy():
            notes.append(too_noisy(self._noise()).message)

    def _room(self) -> int:
        """The calls that are left, less those for a last step and its full evaluation."""
        reserve = 2 * len(self._context.problem.black_boxes)
        return self._context.budget - self._record.nfev - reserve

    def _noise(self) -> float:
        """The largest standard deviation that has been found in an f that could be the lowest."""
        runs, fun = self._race.all_runs, self._record.best.fun
        found = (r.model.piece.noise(r.precision.noise, fun) for r in runs if r.precision.noise)
        return max(self._found, *found, 0.0)

    def _is_noisy(self) -> bool:
        is_finite = self._record.best.fun < math.inf
        return is_finite and (self._declared > 0 or self._noise() > self._finest())

    def _is_too_noisy(self) -> bool:
        return (lowest := self._race.lowest()) is not None and lowest.is_too_noisy

    def _finds_noise(self) -> Calls[bool]:
        problem, best, finest = self._context.problem, self._record.best, self._finest()
        if best.fun == math.inf:
            return False
        piece = problem.objective.piece_at(self._record.samples.at(best.x, problem.objective.reads))
        coordinates = coordinates_for(problem, piece.reads.support, problem.scale)
        stencil = yield from stencil_at(piece, coordinates, best.x)
        self._found = yield from noise_at(stencil, finest)
        if self._values_repeat():
            self._is_discrete, finest = True, _ROUNDINGS * math.ulp(best.fun) + _SMALLEST
        if self._found <= finest and self._is_discrete:
            most = max(int(_INTERPOLATING * self._context.budget) - self._record.nfev, 0)
            most = min(most + self._room() // _LAST_LOOK, self._room()) // len(
                piece.reads.black_boxes
            )
            self._found = yield from rare_jumps(stencil, most, self._rng)
        return self._found > finest

    def _values_repeat(self) -> bool:
        """As outcomes of 0 or 1 do, whose noise a few equal values do not rule out."""
        samples, objective = self._record.samples, self._context.problem.objective
        if self._record.best.fun == math.inf:
            return False
        piece = objective.piece_at(samples.at(self._record.best.x, objective.reads))
        values = [
            piece.value(samples.at(x, piece.reads).values) for x in samples.points(piece.reads)
        ]
        values = [value for value in values if value < math.inf]
        return _REPEATS * len(set(values)) <= len(values)

    def _finest(self) -> float:
        """The change in f below which the optimality test would not look."""
        finest, run = (
            max(_ROUNDINGS * math.ulp(self._record.best.fun), _SMALLEST),
            self._race.lowest(),
        )
        if run is None or self._is_discrete:  # jumps make nonsense of a model
            return finest
        if run.is_too_noisy:
            return max(finest, _CANCELLATION * run.precision.noise)
        at = run.model.expansion()
        rise = float(np.abs(at.gradient).sum() + np.abs(at.hessian).trace())
        # Terms as large as the rise over a unit leave their rounding in f, however small f is.
        return max(finest, replace(run.precision, tolerance=None).wanted(at), _CANCELLATION * rise)
