"""The front end: all that an agent knows of its sensors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from grds_ros.measurements.base import Measurement
from grds_ros.measurements.difference import Difference


@dataclass(frozen=True, eq=False)
class View:
    """All that a node's own sensors say, as one reading a peer: the paper's network.

    The agent sends these to its neighbours, so that both ends of a link use the same.
    """

    links: Mapping[str, Difference] = field(default_factory=dict)
    """Each peer's state as seen from this node's."""
    prior: Difference | None = None
    """This node's state in the anchors' frame."""


class FrontEnd(ABC):
    """Takes a node's raw readings."""

    @abstractmethod
    def add(self, target: str, measurement: Measurement, stamp: float = 0.0) -> None:
        """Take a measurement of a peer or a landmark from this node's base, or raise InputError."""

    @abstractmethod
    def view(self, now: float) -> View:
        """Return the view for this tick. `now` is the node's clock, in which stamps are given."""

    @abstractmethod
    def peers(self) -> Sequence[str]:
        """Return the nodes that the sensors have seen, whether or not they are linked yet."""

    @abstractmethod
    def forget(self, peer: str | None = None) -> None:
        """Drop the readings of one peer, or all readings."""

    @abstractmethod
    def held(self) -> int:
        """Return how many raw readings are held."""

    def is_landmark(self, name: str) -> bool:
        """Return whether a target is a landmark, and so no peer."""
        return False

    def rejected(self) -> Sequence[str]:
        """Return the peers and landmarks whose readings the robust loss now rejects."""
        return ()
