"""A set of runs, and what can be read from it: a table, profiles and their plots."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

from lovomodel._errors import UsageError
from lovomodel._tables import printable
from lovomodel.benchmarks import _store
from lovomodel.benchmarks._figures import Kind, draw_profiles
from lovomodel.benchmarks._profiles import Costs, finest_tolerance, percent_within
from lovomodel.benchmarks._run import ERROR, Run
from lovomodel.benchmarks._table import tabulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GRADIENTS = (1, 2, 5, 10, 20, 100)
TOLERANCES = (1e-1, 1e-3, 1e-5, 1e-7)


class Runs:
    """Runs of some solvers on some cases. Iterating gives each `Run`, and it prints as `table()`.

    A case is solved to the tolerance τ by the first value at or below f_L + τ(f(x₀) − f_L), where
    f_L is its best known value, or else the lowest that any of these runs reached. With limits, it
    takes a point that meets them, at or below f_L + τ·max(1, |f_L|). Each solver's percentages
    are of the cases that it ran. The profiles and ratios pool all the suites that are here:
    `select` one first.

    Args:
        runs: The runs. Of two for the same solver, case and seed, the later is kept.
    """

    def __init__(self, runs: Iterable[Run]) -> None:
        self._runs = tuple({(run.group, run.solver, run.case): run for run in runs}.values())
        if not self._runs:
            raise UsageError("there are no runs")
        # Shared with selections, so that a solver has the same line in every plot.
        self._solvers = list(dict.fromkeys(run.solver for run in self._runs))

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Every run that is saved in a folder.

        Raises:
            LovoError: There is none, or one is damaged or of a newer format.
        """
        runs = _store.read_all(Path(folder))
        if not runs:
            raise UsageError(f"there are no saved runs in {folder}")
        return cls(runs)

    def select(
        self,
        suites: str | Iterable[str] | None = None,
        solvers: str | Iterable[str] | None = None,
    ) -> Self:
        """The runs of some suites and solvers, in the order given.

        Args:
            suites: Names such as `"mix"`, or a `Run.group` such as `"mix, seed 1"` for one draw.
            solvers: Labels.
        """
        runs = list(self._runs)
        if solvers is not None:
            runs = _pick("solver", solvers, [({run.solver}, run) for run in runs])
        if suites is not None:
            runs = _pick("suite", suites, [({run.suite, run.group}, run) for run in runs])
        return self._part(runs)

    def data_profile(
        self, gradients: Sequence[float] = GRADIENTS, *, tolerance: float = 1e-5
    ) -> dict[str, list[float]]:
        """By solver, the percentage of cases solved within each number of simplex gradients."""
        costs = Costs(self._runs, tolerance).in_gradients()
        return {solver: percent_within(own, gradients) for solver, own in costs.items()}

    def performance_profile(
        self, ratios: Sequence[float] = (1, 2, 4, 8, 16), *, tolerance: float = 1e-5
    ) -> dict[str, list[float]]:
        """By solver, the percentage of cases solved within each multiple of the fewest calls."""
        costs = Costs(self._runs, tolerance).in_ratios()
        return {solver: percent_within(own, ratios) for solver, own in costs.items()}

    def call_ratio(self, solver: str, baseline: str, *, tolerance: float = 1e-5) -> float | None:
        """The geometric mean of a solver's calls to solve over the baseline's.

        It is taken over the cases that both solve, and is `None` if there is none.
        """
        self.select(solvers=[solver, baseline])
        return Costs(self._runs, tolerance).ratio(solver, baseline)

    def table(self, *, tolerance: float | None = None, baseline: str | None = None) -> str:
        """For each suite and solver, the cases solved, in all and within k simplex gradients.

        Further columns appear for runs that were not stopped early, for rewritten suites and for
        noisy ones. A key above the table explains each.

        Args:
            tolerance: By default 1e-5, or the runs' `stop_at` if that is coarser.
            baseline: A solver's label. Adds a column with each solver's `call_ratio` over it.
        """
        if tolerance is None:
            tolerance = max(1e-5, finest_tolerance(self._runs))
        if baseline is not None:
            self.select(solvers=baseline)
        table = tabulate(self._runs, GRADIENTS, tolerance, baseline)
        return "\n".join([table, *map(printable, self._errors())])

    def plot(self, kind: Kind = "data", *, tolerances: Sequence[float] | None = None) -> "Figure":
        """A Matplotlib figure with a panel for each tolerance. Needs the extra `plot`.

        Args:
            kind: `"data"` or `"performance"` profiles.
            tolerances: By default 1e-1, 1e-3, 1e-5 and 1e-7, as far as `stop_at` let the runs go.
        """
        if kind not in ("data", "performance"):
            raise UsageError(f'kind must be "data" or "performance", got {kind!r}')
        if tolerances is None:
            finest = finest_tolerance(self._runs)
            tolerances = [tolerance for tolerance in TOLERANCES if tolerance >= finest] or [finest]
        if len(tolerances) == 0:
            raise UsageError("tolerances is empty; list at least one, such as [1e-5]")
        return draw_profiles(self._runs, kind, tolerances, self._solvers)

    def __iter__(self) -> Iterator[Run]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def __str__(self) -> str:
        return self.table()

    def __repr__(self) -> str:
        return str(self)

    def _part(self, runs: Iterable[Run]) -> Self:
        part = type(self)(runs)
        part._solvers = self._solvers
        return part

    def _groups(self) -> dict[str, Self]:
        groups = dict.fromkeys(run.group for run in self._runs)
        return {g: self._part(run for run in self._runs if run.group == g) for g in groups}

    def _errors(self) -> Iterator[str]:
        for solver in self._solvers:
            if failed := [r for r in self._runs if r.solver == solver and r.status == ERROR]:
                first = failed[0]
                yield (
                    f"{solver} failed in {len(failed)} of its runs, "
                    f"first on {first.case}: {first.message}"
                )


def _pick(kind: str, wanted: str | Iterable[str], named: list[tuple[set[str], Run]]) -> list[Run]:
    picked = []
    for name in [wanted] if isinstance(wanted, str) else wanted:
        found = [run for names, run in named if name in names]
        if not found:
            known = sorted({known for names, _ in named for known in names})
            raise UsageError(f"there are no runs of the {kind} {name!r}, only of {known}")
        picked += found
    return picked
