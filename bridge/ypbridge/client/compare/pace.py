"""How far behind a stream was at each moment. A router that is behind folds changes together."""

from bisect import bisect_right
from itertools import accumulate

from ypbridge.client.compare.history import Stream

_BUCKET_SECONDS = 0.5


class Pace:
    def __init__(self, stream: Stream) -> None:
        flights = sorted(stream.messages)
        self._departures = [stamp.time for stamp in flights]
        self._latest_arrivals = list(accumulate((stamp.arrived for stamp in flights), max))
        self._delays: dict[int, float] = {}
        for time, arrived, _ in (stamp for stamp in flights if stamp.is_change):
            for bucket in {_bucket(time), _bucket(arrived)}:
                self._delays[bucket] = max(self._delays.get(bucket, 0), arrived - time)

    def was_busy(self, time: float, margin: float) -> bool:
        """Whether a message was on its way."""
        before = bisect_right(self._departures, time)
        return before > 0 and self._latest_arrivals[before - 1] + margin >= time

    def delay_near(self, time: float) -> float:
        """The longest that a change took, of those that left or arrived about then."""
        return max(self._delays.get(_bucket(time) + step, 0) for step in (-1, 0, 1))


def _bucket(time: float) -> int:
    return int(time / _BUCKET_SECONDS)
