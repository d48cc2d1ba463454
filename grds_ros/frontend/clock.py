"""Time for timeouts."""


class SteadyClock:
    """Counts seconds on a clock that may pause, jump back or leap ahead.

    A jump back counts as no time and a leap as `longest_step`, so neither expires anything.
    Only differences of the local clock are used: nodes need not agree on the time.
    """

    def __init__(self, longest_step: float) -> None:
        self.seconds = 0.0
        self._longest_step = longest_step
        self._last: float | None = None

    def advance(self, now: float) -> float:
        """Move to `now`, and return the seconds that this counted."""
        step = 0.0 if self._last is None else min(max(now - self._last, 0.0), self._longest_step)
        self._last = now
        self.seconds += step
        return step
