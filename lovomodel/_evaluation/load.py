"""How busy the workers have been."""

# Below these, the start of the workers and the solver's own work hide any waiting.
_SLOW_CALL_SECONDS, _LONG_RUN_SECONDS = 0.05, 10.0


class Load:
    """The seconds that calls took on their workers, and the seconds that the workers had."""

    def __init__(self) -> None:
        self._calls, self._used = 0, 0.0
        self._offered = self._until = 0.0

    @property
    def busy(self) -> float | None:
        """The share of their time up to the latest call; `None` before the first."""
        return min(1.0, self._used / self._offered) if self._offered else None

    @property
    def is_mostly_idle(self) -> bool:
        """Whether they were, in a run whose time was worth saving."""
        is_slow = (
            self._until >= _LONG_RUN_SECONDS and self._used >= self._calls * _SLOW_CALL_SECONDS
        )
        return is_slow and 2 * self._used < self._offered

    def add(self, seconds: float, elapsed: float, width: int) -> None:
        """Note a call of so many seconds, which ended when the run had this many workers."""
        self._calls += 1
        self._used += seconds
        self._offered += width * (elapsed - self._until)
        self._until = elapsed
