"""The optional calls of one run, for which it never waits."""

from lovomodel._arrays import Array
from lovomodel._evaluation.call import Request, Tentative
from lovomodel._evaluation.run_record import RunRecord
from lovomodel._lowder.calls import Offer
from lovomodel._problem.objective.base import Outputs, Sample


class OptionalCalls:
    """Holds the latest offer, and the samples that have been started from any.

    Attributes:
        taken: How many calls have been taken from that offer.
    """

    def __init__(self, record: RunRecord) -> None:
        self._record, self._started = record, list[Array]()
        self.hold(None)

    def hold(self, offer: Offer | None) -> None:
        """It replaces the last, from which no more is taken."""
        self._offer, self.taken = offer, 0

    def take(self, count: int) -> list[Request]:
        """Up to so many new calls, of whole points."""
        requests: list[Request] = []
        samples, offer = self._record.samples, self._offer
        while offer is not None and len(requests) + len(offer.reads.black_boxes) <= count:
            if (x := next(offer.points, None)) is None:
                break
            new = [Tentative((x, i)) for i in offer.reads.black_boxes if not samples.is_paid(x, i)]
            requests += new
            self._started += [x] if offer.are_samples and new else []
        self.taken += len(requests)
        return requests

    def arrived(self, reads: Outputs) -> list[Sample]:
        """Each sample once, as soon as all its calls have ended."""
        samples, found, waiting = self._record.samples, [], []
        for x in self._started:
            if all(samples.is_paid(x, index) for index in reads.black_boxes):
                found.append(samples.at(x, reads))
            else:
                waiting.append(x)
        self._started = waiting
        return found
