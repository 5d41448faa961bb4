"""How sure the race must be that a run cannot win, and in what order runs get their calls."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from lovomodel._lowder.run.run import Run

# Under noise the incumbent gets at least one call in so many. Chosen on seed 0 of MIX.
_INCUMBENT_SHARE = 3


@dataclass(frozen=True)
class Pass:
    """One pass over the runs.

    Attributes:
        margin: A run is suspended once it could not lead with this many times its expected
            decrease. With inf, each goes on to its end.
        precision: Any run is, once that decrease is this small a share of the gain so far.
        entry: An alternative waits for a later pass if it starts this many times higher above the
            best value than any run has fallen.
        widest_margin: Makes it the final pass, in which the margin grows up to this for a run whose
            model shows a narrow valley or a saddle.
        is_even: Whether runs take turns batch by batch, the least served first. Otherwise the
            lowest goes on until it is suspended, as its value can only fall.
        refines: Whether the incumbent gets calls. If not, it waits until it is finished.
        has_joined: Says whether a run has come to a known answer, in place of the race's own test.
    """

    margin: float
    precision: float = 0.0
    entry: float = math.inf
    widest_margin: float | None = None
    is_even: bool = False
    refines: bool = True
    has_joined: Callable[[Run], bool] | None = None


class Passes(NamedTuple):
    """Those before the best point is first tested, the one after, and that of later starts."""

    opening: Sequence[Pass]
    final: Pass | None
    later: Pass


TO_THE_END = Pass(math.inf)
ONE_BY_ONE = Passes((), None, TO_THE_END)
# Chosen on MW, HS, QD, seed 0 of MIX, and the valleys of `scripts/measure_search.py`. Without the
# first pass, QD10 takes 8% more calls to solve, and MIX with a tolerance 9% more to finish.
_SECOND = Pass(10, 1e-8, 1e7)
# The runs of a wider search get this pass alone. A tenth of its margins saves them a tenth of the
# calls on Rosenbrock's function, but leaves twice as many in its valley, as distinct answers.
FINAL = Pass(100, 1e-12, widest_margin=1e4)
EXACT = Passes((Pass(3, 3e-6, 1e5), _SECOND), FINAL, _SECOND)
# A tolerance asks for a cheap finish, so the first incumbent is not refined, and margins are less.
TOLERANT = Passes((Pass(3, 1e-2, 1e5), _SECOND), Pass(10, 1e-12, widest_margin=1e3), _SECOND)
RESTARTS_ONLY = Passes((), None, replace(_SECOND, refines=False))
# Chosen on seed 0 of MIX, with added and relative noise.
NOISY = Pass(20, is_even=True)


def least_served_first(runs: Sequence[Run], rivals: Sequence[Run]) -> list[Run]:
    """The incumbent, which is the first run, and the rival that has had the fewest calls.

    The one from which the comparison gains more comes first.
    """
    incumbent = runs[0]
    if not rivals:
        return [incumbent]
    rival = min(rivals, key=lambda run: (run.calls, run.outlook().value))
    ours, theirs = incumbent.outlook(), rival.outlook()
    is_behind = _INCUMBENT_SHARE * incumbent.calls < sum(run.calls for run in runs)
    is_less_certain = theirs.decrease < math.inf and ours.error > theirs.error
    is_first = is_behind or is_less_certain or ours.decrease == math.inf
    return [incumbent, rival] if is_first else [rival, incumbent]
