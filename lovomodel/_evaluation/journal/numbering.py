"""The numbers of a stage's calls, whose gaps show that lines were deleted."""


class Numbering:
    """A new call takes the lowest free number, so one that is made again fills its gap."""

    def __init__(self) -> None:
        self._taken: set[int] = set()
        self._highest, self.lowest_free = 0, 1

    @property
    def gaps(self) -> int:
        return self._highest - len(self._taken)

    def take(self, number: int) -> None:
        if number > 0:
            self._taken.add(number)
            self._highest = max(self._highest, number)
        while self.lowest_free in self._taken:
            self.lowest_free += 1
