"""Whether the calls in a journal are those of a problem."""

import itertools
from collections.abc import Iterator
from pathlib import Path

from lovomodel._errors import JournalError
from lovomodel._evaluation.journal.format import Reader
from lovomodel._evaluation.journal.header import Digests, digests_of
from lovomodel._problem.flat_problem import FlatProblem


def check_problem(reader: Reader, problem: FlatProblem, path: Path) -> None:
    """Refuse the journal of another problem, or of one with a black box that has changed."""
    check_declarations(reader, problem, path)
    for _, error in changed_black_boxes(reader, problem, path):
        raise error


def check_declarations(reader: Reader, problem: FlatProblem, path: Path) -> None:
    theirs, ours = (
        [f"variable {name!r} of shape {slot.shape}" for name, slot in side.slots.items()]
        + [
            f"component {black_box.name!r} ({black_box.kind}, size {black_box.size})"
            for black_box in side.black_boxes
        ]
        for side in (reader, problem)
    )
    for stored, declared in itertools.zip_longest(theirs, ours, fillvalue="nothing"):
        if stored != declared:
            raise JournalError(
                f"The journal {path} belongs to another problem: it has {stored} where "
                f"this one has {declared}. Choose another path."
            )
    # A user who changes `maximize` has most likely changed the sign of each function too.
    if reader.maximize != problem.transform.maximize:
        raise JournalError(
            f"The journal {path} belongs to another problem: it was written with "
            f"maximize={reader.maximize}. Choose another path."
        )


def changed_black_boxes(
    reader: Reader, problem: FlatProblem, path: Path
) -> Iterator[tuple[int, JournalError]]:
    """The index of each whose arguments or templates differ, with the error that says so."""
    boxes = problem.black_boxes
    for index, (then, now) in enumerate(zip(reader.digests, digests_of(boxes), strict=True)):
        if change := first_change(boxes[index].name, then, now):
            key, what = change
            error = JournalError(
                f"The journal {path} belongs to another problem: {what} changed. Choose another "
                f'path; or, if no result depends on the change, delete that component\'s "{key}" '
                "from the first line of the journal."
            )
            yield index, error


def first_change(name: str, then: Digests, now: Digests) -> tuple[str, str] | None:
    """The key in the header that differs, and what it stands for."""
    # A side without a key may get the same calls from a wrapper script or a queue.
    differing = [key for key in now if key in then and then[key] != now[key]]
    if "templates" in differing:
        old, new = then["templates"], now["templates"]
        target = min(target for target in old | new if old.get(target) != new.get(target))
        return "templates", f"the template for {target!r} of component {name!r} has"
    if "command" in differing:
        return "command", f"the command or args of component {name!r} have"
    return ("args", f"the args or data of component {name!r} have") if differing else None
