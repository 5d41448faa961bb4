"""Whether the calls in a journal are those of a problem."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from lovomodel._errors import JournalError
from lovomodel._evaluation.journal.format import Reader
from lovomodel._evaluation.journal.header import Digests, digests_of
from lovomodel._problem.flat_problem import FlatProblem


class Change(NamedTuple):
    """The key in the header that differs, and what it stands for."""

    key: str
    what: str

    def refusal(self, path: Path) -> JournalError:
        return JournalError(
            f"The journal {path} belongs to another problem: {self.what} changed. Choose another "
            f'path; or, if no result depends on the change, delete that component\'s "{self.key}" '
            "from the first line of the journal."
        )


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
                f"this one has {declared}. Choose another path, and pass this one as known to "
                "learn from the calls that still hold."
            )
    check_sign(reader, problem, path)


def check_sign(reader: Reader, problem: FlatProblem, path: Path) -> None:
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
            yield index, change.refusal(path)


def first_change(name: str, then: Digests, now: Digests) -> Change | None:
    # A side without a key may get the same calls from a wrapper script or a queue.
    differing = [key for key in now if key in then and then[key] != now[key]]
    if "templates" in differing:
        old, new = then["templates"], now["templates"]
        target = min(target for target in old | new if old.get(target) != new.get(target))
        return Change("templates", f"the template for {target!r} of component {name!r} has")
    if "command" in differing:
        return Change("command", f"the command or args of component {name!r} have")
    return Change("args", f"the args or data of component {name!r} have") if differing else None
