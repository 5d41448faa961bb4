"""Describing the settings of a run in the `help()` of each function that takes them."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from lovomodel._declaration import described_in
from lovomodel._evaluation.settings import Settings

Entry = TypeVar("Entry", bound=Callable[..., Any])

_ARGS = re.compile(r"^Args:(?:\n    .*)+", re.MULTILINE)


def describing_settings(entry: Entry) -> Entry:
    """Add to the `Args` of a function or class each setting that it takes and does not describe."""
    text, parameters = inspect.cleandoc(entry.__doc__ or ""), inspect.signature(entry).parameters
    takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    own = described_in(entry)
    lines = "".join(
        f"\n    {name}: {description}"
        for name, description in described_in(Settings).items()
        if (takes_all or name in parameters) and name not in own
    )
    entry.__doc__ = _ARGS.sub(lambda section: section[0] + lines, text)
    return entry
