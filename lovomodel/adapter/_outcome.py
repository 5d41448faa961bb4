"""How an outside solver's search ended."""

from typing import NamedTuple

from lovomodel._problem.status import Status


class SearchOutcome(NamedTuple):
    """Plain data, so that it can leave a child process.

    Attributes:
        trace: The traceback, if the package raised an exception.
        lacks_package: Whether that exception was an `ImportError`.
    """

    status: Status
    message: str = ""
    trace: str = ""
    lacks_package: bool = False
