"""The records that `solvers()` returns."""

from dataclasses import dataclass, field

from lovomodel._solving.solver import Capabilities, Solver


@dataclass(frozen=True)
class SolverInfo:
    """One registered solver.

    Attributes:
        name: What to pass as `solver`.
        installed: Whether its package is present.
        install: How to install that package, if it is optional.
        capabilities: What it can do.
        options: Its options class; `None` if its entry point does not load.
    """

    name: str
    installed: bool
    install: str | None
    capabilities: Capabilities
    options: type[Solver] | None = field(repr=False)

    @property
    def summary(self) -> str:
        """One line on the method."""
        return self.capabilities.summary

    def __str__(self) -> str:
        advice = f"; {self.install}" if self.install else ""
        return f"{self.name}: {self.summary}" + (
            "" if self.installed else f" (not installed{advice})"
        )


class SolverList(list[SolverInfo]):
    """A list that prints as a table."""

    def __repr__(self) -> str:
        rows = [("solver", "installed", "keep > 1", "sets", "limits", "method"), *map(_row, self)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        missing = [info for info in self if info.install and not info.installed]
        return "\n".join(lines + [f"For {info.name}, {info.install}" for info in missing])


def _row(info: SolverInfo) -> tuple[str, ...]:
    record = info.capabilities
    return (
        info.name,
        "yes" if info.installed else "no",
        "yes" if record.trimming else "no",
        "native" if record.convex_sets else "projected",
        "yes" if record.limits else "no",
        record.summary,
    )
