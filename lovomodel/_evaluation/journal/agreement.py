"""Whether the calls in a journal are those of a problem."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from lovomodel._errors import JournalError
from lovomodel._evaluation.journal.format import Reader
from lovomodel._evaluation.journal.header import Digests, digests_of, specified
from lovomodel._problem.black_box import BlackBox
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
    if any(box.specification is None for box in problem.black_boxes):
        check_sign(reader, problem, path)


def check_sign(reader: Reader, problem: FlatProblem, path: Path) -> None:
    # A user who changes `maximize` has most likely changed the sign of each plain value too.
    if reader.maximize != problem.transform.maximize:
        raise JournalError(
            f"The journal {path} belongs to another problem: it was written with "
            f"maximize={reader.maximize}. Choose another path."
        )


def is_respecified(reader: Reader, problem: FlatProblem) -> bool:
    """Whether an objective, a limit or the sign has changed. The calls hold all the same."""
    then, now = ([*map(specified, side.black_boxes)] for side in (reader, problem))
    return then != now or reader.maximize != problem.transform.maximize


def other_form(then: BlackBox, now: BlackBox) -> str | None:
    """If only one of them gives named outputs, that in words."""
    if (then.specification is None) == (now.specification is None):
        return None
    if then.specification is None:
        return "its calls hold plain values, without the named outputs that it now gives"
    return "its calls hold named outputs, and it now has no objective"


def unusable(path: Path, cause: str) -> JournalError:
    return JournalError(
        f"The journal {path} belongs to another problem: {cause.rstrip('.')}. Mend the "
        "declaration; or choose another path, and pass this one as known to learn from the calls "
        "that still hold."
    )


def changed_black_boxes(
    reader: Reader, problem: FlatProblem, path: Path
) -> Iterator[tuple[int, JournalError]]:
    """The index of each whose arguments, templates or form differ, with the error that says so."""
    boxes = problem.black_boxes
    for index, (then, now) in enumerate(zip(reader.digests, digests_of(boxes), strict=True)):
        if cause := other_form(reader.black_boxes[index], boxes[index]):
            yield index, unusable(path, f"as for {boxes[index].name!r}, {cause}")
        elif change := first_change(boxes[index].name, then, now):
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
