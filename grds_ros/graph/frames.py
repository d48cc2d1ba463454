"""Which frame an estimate is in: readings fix states only up to a common offset."""

import math
from typing import NamedTuple

NO_FRAME = 0
ANCHORS_FRAME = 1


class Frame(NamedTuple):
    """The anchors' frame, or one that a node founded for want of an anchor."""

    id: int = NO_FRAME
    age: float = 0.0

    def rank(self) -> tuple[bool, int, int]:
        """Order frames: where two meet, the nodes of the lower move to the higher.

        Age counts, so that newcomers join the fleet and not the reverse. It counts in doublings,
        so that two frames of nearly one age do not take turns for ever.
        """
        return self.id == ANCHORS_FRAME, int(math.log2(1 + self.age)), self.id
