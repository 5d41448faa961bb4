"""Where descents begin when the calls of other runs are known."""

import math

from lovomodel._arrays import Array, norm
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.calls import Calls, full_evaluations
from lovomodel._lowder.piece import Piece
from lovomodel._lowder.restarts import Start
from lovomodel._problem.flat_problem import trimmed_sum

# Two starts count as one if they are closer than this share of the way to the minimum.
_SAME_START = 0.2
# A midpoint this share of the way up from the best point to the start shows that f is not convex.
_ABOVE_CHORD = 0.5


def lowest_known(evaluator: Evaluator, piece: Piece) -> Calls[Start | None]:
    """Where a component is lowest so far. `None` in a run that knows no other."""
    if evaluator.known is None:
        return None
    component = int(piece.components[0])
    x = evaluator.known.nearest_to_lower(component, evaluator.lowest[component])
    if x is not None:
        yield from piece.values([x])
    x = evaluator.lowest_points[component]
    return None if x is None else (x, float(evaluator.lowest[component]))


def is_start_new(evaluator: Evaluator, minimum: Array) -> bool:
    """Whether calls are known, but no run of theirs began near the user's start."""
    problem, known = evaluator.problem, evaluator.known

    def distance(x: Array) -> float:
        return norm((x - problem.start) / problem.scale)

    near = _SAME_START * distance(minimum)
    return known is not None and all(distance(x) > near for x in known.starts)


def is_start_passed_over(evaluator: Evaluator) -> Calls[bool]:
    """Whether the run went on from known calls, though the user's start may lead elsewhere."""
    problem, best, fun = evaluator.problem, evaluator.best.x, evaluator.best.fun

    def objective(x: Array) -> float:
        return trimmed_sum(evaluator.known_values(x), problem.keep)

    if not is_start_new(evaluator, best) or not fun < objective(problem.start) < math.inf:
        return False
    middle = (problem.start + best) / 2
    yield from full_evaluations(evaluator, [middle])
    return objective(middle) - fun > _ABOVE_CHORD * (objective(problem.start) - fun)
