"""What a simulated fleet estimated over time, beside the truth."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from grds_ros.core.spaces import Array
from grds_ros.files.fleet import Fleet

Watch = Callable[[str, float, Array, Array], None]
"""Takes a node's id, the time, its estimate and its covariance."""


class Sample(NamedTuple):
    """One node at one moment. All are states of the fleet's space: for a robot, map←base."""

    time: float
    """Seconds since the run began."""
    estimate: Array
    covariance: Array
    """Of a step from the estimate, so on a pose's own axes."""
    truth: Array
    odometry: Array | None = None
    """Where a robot's odometry alone puts it, from its true start."""


@dataclass(eq=False)
class Record:
    """The samples of each node that has had an estimate, in order of time."""

    fleet: Fleet
    samples: dict[str, list[Sample]] = field(default_factory=dict)
    links: set[tuple[str, str]] = field(default_factory=set)
    """The pairs of nodes that were linked at the end."""
    anchored: set[str] = field(default_factory=set)
    """The nodes that were tied to the map at the end."""

    def add(self, name: str, sample: Sample) -> None:
        """Append a node's newest sample."""
        self.samples.setdefault(name, []).append(sample)

    def note(self, name: str, peers: Iterable[str], anchored: bool) -> None:
        """Take how a node ended."""
        self.links |= {(min(name, peer), max(name, peer)) for peer in peers}
        if anchored:
            self.anchored.add(name)
