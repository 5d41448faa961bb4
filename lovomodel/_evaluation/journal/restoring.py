"""Between an outcome as a run has it, and as a journal holds it.

A journal holds what the user's function gave. The objective, limits and sign are applied to that
when it is read, so they may have changed since.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace

from lovomodel._errors import BlackBoxError
from lovomodel._evaluation.call import Outcome
from lovomodel._problem.black_box import BlackBox


def as_saved(black_box: BlackBox, outcome: Outcome) -> Outcome:
    """Its output is then the components alone, in the user's sign."""
    if outcome.output is None:
        return outcome
    return replace(outcome, output=black_box.transform.signed(outcome.output[: black_box.size]))


def restored(black_box: BlackBox, saved: Outcome) -> Outcome:
    """The reverse. Raises `BlackBoxError` if the call lacks what today's declaration needs."""
    if saved.output is None:
        return saved
    if black_box.specification is None:
        return Outcome(black_box.transform.signed(saved.output))
    try:
        given = saved.output if saved.named is None else saved.named
        return Outcome(black_box.read(given), named=saved.named)
    except BlackBoxError:
        if saved.has_value:
            raise
        return Outcome(black_box.failure(), named=saved.named)  # it need not give every output


def check_shapes(black_box: BlackBox, outcome: Outcome, source: str = "before") -> None:
    """Raise `BlackBoxError` if a limited output has another shape than in the first call.

    Args:
        source: Where this call was made, for the message about a later one.
    """
    if black_box.has_limits and outcome.named is not None and outcome.has_value:
        assert black_box.specification is not None
        black_box.specification.check_shapes(black_box.name, outcome.named, source)


def for_checking(black_boxes: Sequence[BlackBox]) -> list[BlackBox]:
    """Copies that know the shapes seen so far, and keep to themselves those that they see."""
    return [
        replace(box, specification=copy.copy(box.specification)) if box.has_limits else box
        for box in black_boxes
    ]
