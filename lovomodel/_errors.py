"""The errors that lovomodel raises, apart from Pydantic's for bad declarations."""

from typing import Any


class LovoError(Exception):
    """The base of every lovomodel error."""


class EmptySetError(LovoError):
    """No point satisfies all the bounds and constraints."""


class ProjectionError(LovoError):
    """A projection failed, or a user's projector is not one."""


class BlackBoxError(LovoError):
    """A black box raised an exception, or returned the wrong type or shape.

    Attributes:
        result: The `Result` up to the failure, or `None` outside a run.
    """

    result: Any = None


class SolverUnavailableError(LovoError):
    """The solver is unknown, is not installed, or cannot take this problem."""


class JournalError(LovoError):
    """The journal belongs to another problem, is damaged, is too new, or is in use."""


class UsageError(LovoError, ValueError):
    """An argument of a function or method cannot be used, such as too small a budget."""
