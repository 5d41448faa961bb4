"""The progress bar of a run."""

import io
import math
import sys
from typing import Any

from tqdm import tqdm

from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._solving.display import labelled
from lovomodel._solving.limit_sides import percent
from lovomodel._tables import printable

_LAYOUT = "{desc} {bar} {n_fmt}/{total_fmt} calls [{elapsed}<{remaining}{postfix}]"


class Bar(tqdm):  # type: ignore[type-arg]
    # With `miniters=1` there is no need for the monitor thread, which would outlive the run.
    # Beside it, an isolated solver could not fork its child.
    monitor_interval = 0


class _NotebookBar(Bar):
    """One output that is replaced. A stream would be saved, and exported, with every update."""

    def __init__(self, **options: Any) -> None:
        self._output: Any = None
        # Each bar has an output of its own, so none needs a position below another.
        super().__init__(file=io.StringIO(), ascii=False, position=0, **options)

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        line = {"text/plain": str(self)}
        if self._output is None:
            self._output = sys.modules["IPython.display"].display(line, raw=True, display_id=True)
        else:
            self._output.update(line, raw=True)


def _is_in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return hasattr(shell, "kernel")


class ProgressBar:
    """Shows calls, budget, best value or least violation, and active component."""

    def __init__(self, solver: str, budget: int) -> None:
        kind = _NotebookBar if _is_in_notebook() else Bar
        self._bar = kind(total=budget, desc=solver, bar_format=_LAYOUT, miniters=1)
        self._shown = math.inf, math.inf

    def show(self, evaluator: Evaluator) -> None:
        if (now := (evaluator.best.fun, evaluator.best.violation)) != self._shown:
            self._shown = now
            self._bar.set_postfix_str(_standing(evaluator), refresh=False)
        self._bar.update(evaluator.nfev - self._bar.n)

    def close(self) -> None:
        self._bar.close()


def _standing(evaluator: Evaluator) -> str:
    best, problem = evaluator.best, evaluator.problem
    closest = evaluator.closest.least() if best.fun == math.inf else None
    active = f"{problem.keep} of {problem.r}"
    if problem.keep == 1:
        index = problem.black_boxes[closest[0]].first if closest else int(evaluator.lowest.argmin())
        function = problem.black_boxes[problem.owner[index]].function_name
        active = printable(labelled(problem.component_name(index), function))
    if closest:
        return f"infeasible by {percent(best.violation)}, active {active}"
    kind = "best feasible" if problem.has_limits else "best"
    return f"{kind} {problem.transform.signed(best.fun):.8g}, active {active}"
