"""The front end: all that an agent knows of its sensors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from grds_ros.geometry.spaces import Array
from grds_ros.graph.frames import Frame
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.difference import Difference

NO_DEPTH = 255
"""The depth of a node that does not say how well its pose is confirmed."""


class Neighbour(NamedTuple):
    """What a neighbour that shares this node's frame last said."""

    estimate: Array
    covariance: Array
    reading: Difference | None
    """Its reading of this node."""
    depth: int = NO_DEPTH
    disputes: bool = False
    """Whether it finds its own readings of this node contradictory."""
    has_outliers: bool = False
    """Whether it finds those of any node so."""
    is_new: bool = False
    """Whether its pose is yet to be confirmed."""


@dataclass(frozen=True, eq=False)
class View:
    """All that a node's own sensors say, as one factor a peer.

    The agent sends these to its neighbours, so that both ends of a link use the same.
    """

    links: Mapping[str, Difference] = field(default_factory=dict)
    """Each peer's state as seen from this node's."""
    prior: Difference | None = None
    """This node's state in the anchors' frame."""
    restart: Array | None = None
    """A state to jump to and to stay at, when the node finds that it is lost."""
    frame: Frame | None = None
    """The prior's frame, if it is not the anchors': ranges can found one with no links."""
    ignored: frozenset[str] = frozenset()
    """Neighbours that must not move this node for now, though its links move them."""


class FrontEnd(ABC):
    """Holds a node's raw readings and condenses them to a `View`."""

    relinearizes = False
    """Whether its factors depend on the estimates, so that `view` needs the neighbours'."""

    @abstractmethod
    def add(self, target: str, measurement: Measurement, stamp: float = 0.0) -> None:
        """Take a measurement of a peer or a landmark from this node's base, or raise InputError."""

    @abstractmethod
    def view(self, now: float, estimate: Array | None, neighbours: Mapping[str, Neighbour]) -> View:
        """Return the view for this tick: the very same object as before, if nothing changed.

        `now` is the node's clock, in which stamps are given. It may stand still or jump back.
        """

    @abstractmethod
    def peers(self) -> Sequence[str]:
        """Return the nodes that the sensors have seen, whether or not the view has them yet."""

    @abstractmethod
    def forget(self, peer: str | None = None) -> None:
        """Drop the readings of one peer, or all readings."""

    @abstractmethod
    def held(self) -> int:
        """Return how many raw readings are held."""

    @property
    def unmatched(self) -> int:
        """How many measurements were dropped because some odometry at their stamps never came."""
        return 0

    def is_landmark(self, name: str) -> bool:
        """Return whether a target is a landmark, and so no peer."""
        return False

    def base_pose(self, estimate: Array, covariance: Array) -> tuple[Array, Array] | None:
        """Return what users are told, given the agent's estimate and covariance."""
        return estimate, covariance

    def rejected(self) -> Sequence[str]:
        """Return the peers and landmarks whose readings the robust loss now rejects."""
        return ()

    def faults(self) -> Sequence[str]:
        """Return why the estimate cannot be trusted within its covariance, if there is a reason.

        Each text names a sensor and the likely cause. Any text makes the node unhealthy.
        """
        return ()

    def is_new(self, frame: int) -> bool:
        """Return whether the estimate, now in `frame`, may still rest on one wrong reading."""
        return False

    def warnings(self) -> Sequence[str]:
        """Return what is wrong with the readings, but leaves the estimate true."""
        return ()

    def disputed(self) -> Sequence[str]:
        """Return the peers of which this node's readings are contradictory. They are told."""
        return ()

    def depth(self) -> int:
        """Return how far the estimate is from being confirmed by an anchor. Neighbours are told."""
        return NO_DEPTH

    def moves(self, peer: str | None) -> bool:
        """Return whether a peer, or for None this node, has odometry that drifts."""
        return False

    def remembers(self) -> bool:
        """Return whether the prior rests on an earlier estimate, and not on readings of the map."""
        return False

    def keeps_map(self) -> bool:
        """Return whether the estimate and its covariance stay true with no anchor in reach."""
        return False

    def anchors(self) -> bool:
        """Return whether the prior makes this node an anchor: one from memory alone does not."""
        return True

    def hear_self(self, covariance: Array, frame: int) -> None:
        """Take the covariance and the frame of the estimate that the next `view` is given."""
        return

    def motion(self) -> Sequence[float]:
        """Return what neighbours must know of this node's odometry. It goes in each broadcast."""
        return ()

    def hear_motion(self, peer: str, motion: Sequence[float]) -> None:
        """Take a neighbour's `motion()`, or raise InputError if it makes no sense."""
        return
