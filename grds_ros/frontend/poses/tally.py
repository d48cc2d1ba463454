"""Tell readings that contradict the rest time after time from the odd outlier."""

import math
from collections import deque

MEMORY = 32
"""Readings: eight seconds of a usual detector."""
OUTLIERS = 0.3
"""The share of wrong readings that a sound detector may have, as of a tag's mirrored solution."""
SIGMAS = 3.5
"""By so many of its binomial standard deviations must the count exceed that: 1 in 1,000."""
RUN = 8
"""So many in a row are enough too. With that share of outliers it happens once in 15,000."""


class Tally:
    """Whether each of the last readings of one source disagreed."""

    def __init__(self) -> None:
        self._disagreed: deque[bool] = deque(maxlen=MEMORY)
        self._agreeing = 0

    def __len__(self) -> int:
        return len(self._disagreed)

    def add(self, disagreed: bool) -> None:
        """Count a reading. A run of agreeing ones ends a contradiction."""
        self._agreeing = 0 if disagreed else self._agreeing + 1
        self._disagreed.append(disagreed)
        if self._agreeing == RUN and self.contradicts:
            self._disagreed = deque([False] * RUN, maxlen=MEMORY)

    @property
    def share(self) -> float:
        """The share that disagreed."""
        return sum(self._disagreed) / max(len(self), 1)

    @property
    def contradicts(self) -> bool:
        """Whether more disagreed than outliers explain."""
        count = len(self)
        spread = math.sqrt(OUTLIERS * (1 - OUTLIERS) / max(count, 1))
        run = count >= RUN and all(self._disagreed[-k - 1] for k in range(RUN))
        return run or self.share > OUTLIERS + SIGMAS * spread
