"""The progress bar of a run."""

import math
import warnings

from lovomodel._evaluation.evaluator import Evaluator

with warnings.catch_warnings(action="ignore"):  # a notebook without widgets gets a bar of text
    from tqdm.auto import tqdm

_LAYOUT = "{desc} {bar} {n_fmt}/{total_fmt} calls [{elapsed}<{remaining}{postfix}]"


class _Bar(tqdm):  # type: ignore[type-arg]
    # With `miniters=1` there is no need for the monitor thread, which would outlive the run.
    monitor_interval = 0


class ProgressBar:
    """Shows calls, budget, best value and active component, in a terminal or a notebook."""

    def __init__(self, solver: str, budget: int) -> None:
        self._bar = _Bar(total=budget, desc=solver, bar_format=_LAYOUT, miniters=1)
        self._shown = math.inf

    def show(self, evaluator: Evaluator) -> None:
        best, problem = evaluator.best, evaluator.problem
        if best.fun != self._shown:
            self._shown = best.fun
            active = f"{problem.keep} of {problem.r}"
            if problem.keep == 1:
                active = problem.component_name(int(evaluator.lowest.argmin()))
            self._bar.set_postfix_str(f"best {best.fun:.8g}, active {active}", refresh=False)
        self._bar.update(evaluator.nfev - self._bar.n)

    def close(self) -> None:
        self._bar.close()
