"""The table of suites."""

from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral

from lovomodel._errors import UsageError
from lovomodel.benchmarks._case import Case
from lovomodel.benchmarks._cx import cx
from lovomodel.benchmarks._hs import hs
from lovomodel.benchmarks._hsc import hsc
from lovomodel.benchmarks._minimax import minimax
from lovomodel.benchmarks._mix import mix
from lovomodel.benchmarks._mw import mw, mw_sum
from lovomodel.benchmarks._qd import qd
from lovomodel.benchmarks._trim import trim

# Each builds its cases from a seed, which the published suites ignore.
SUITES: dict[str, Callable[[int], Iterable[Case]]] = {
    "mw": mw,
    "mw-sum": mw_sum,
    "hs": hs,
    "hsc": hsc,
    **{f"qd{size}": partial(qd, size) for size in (10, 25, 50, 75, 100)},
    "mix": mix,
    "cx": cx,
    "trim": trim,
    "minimax": minimax,
}


def suite(name: str, seed: int = 0) -> list[Case]:
    """The cases of a built-in suite.

    Args:
        name: `"mw"`, `"mw-sum"`, `"hs"`, `"qd10"`, `"qd25"`, `"qd50"`, `"qd75"`, `"qd100"`,
            `"mix"`, `"cx"`, `"trim"`, `"hsc"` or `"minimax"`, in either case.
        seed: Selects the draw of a random suite. MW, HS, HSC and MINIMAX do not depend on it.

    Raises:
        UsageError: There is no such suite, or the seed is not a whole number from 0 up.
    """
    if not isinstance(name, str) or name.lower() not in SUITES:
        raise UsageError(f"there is no suite {name!r}; choose from {', '.join(SUITES)}")
    if not isinstance(seed, Integral) or seed < 0:
        raise UsageError(f"seed must be a whole number from 0 up, got {seed!r}")
    return list(SUITES[name.lower()](int(seed)))
