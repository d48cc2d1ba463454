"""The sensing of a device whose state is a pose. See `PoseSensing` for an example."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from grds_ros.core.errors import InputError
from grds_ros.core.poses import PoseSpace
from grds_ros.core.readings import Factor
from grds_ros.core.spaces import Array
from grds_ros.protocol.checks import Refused
from grds_ros.protocol.poses import sightings
from grds_ros.protocol.poses.condense import Drifts
from grds_ros.protocol.poses.matching import INITIAL_POSE, Matcher
from grds_ros.protocol.poses.recovery import PATIENCE, Evidence, Recovery
from grds_ros.protocol.poses.settings import PoseSettings
from grds_ros.protocol.poses.sightings import Sighting
from grds_ros.protocol.poses.window import Window
from grds_ros.protocol.sensing import Neighbour, Sensing, View

CHECK_TICKS = 5
"""Ticks between two checks of whether the node is lost."""
HOLD_TICKS = 4
"""Ticks for which a restart is held, so that the neighbours weigh their readings anew."""


class PoseSensing(Sensing):
    """Takes sightings and odometry, for a fixed device or a moving robot.

    Make sightings with the functions of `sightings`, whose docstring gives the forms of poses and
    covariances. Stamps are seconds on the clock of `Agent.tick`, and 0 means now. Every input
    raises InputError for bad numbers, and then changes nothing. Call `Agent.admit` before each
    sighting: with the peer's id, or with None for a landmark or an absolute reading.

    >>> from grds_ros.core.se2 import SE2
    >>> robot = PoseSensing(SE2(), PoseSettings(moving=True))
    >>> robot.set_landmark("door", pose=[5.0, 0.0, 0.0])
    >>> robot.add_odometry([1.0, 0.0, 0.0], stamp=10.0)
    >>> robot.add("door", sightings.pose([2.0, 0.0, 0.0]), stamp=10.0)
    >>> robot.view(10.0, None, {}).prior.value.round(6).tolist()  # map←odom
    [2.0, 0.0, 0.0]
    """

    def __init__(self, space: PoseSpace, settings: PoseSettings) -> None:
        self.space = space
        self.settings = settings
        self._matcher = Matcher(space, settings, on_new_era=self._drop_link)
        self._map = Window(space, settings)
        self._links: dict[str, Window] = {}
        self._recovery = Recovery(space, settings)
        self._view = View()
        self._covariance: Array | None = None
        self._restart: Array | None = None
        self._ticks = self._hold_until = 0

    def set_marker(self, marker: ArrayLike) -> None:
        """Say where this device's own marker is: base←marker. Neighbours learn it from here."""
        self._matcher.marker = tuple(sightings.to_pose(marker, "the marker").tolist())

    def set_landmark(
        self, name: str, *, position: ArrayLike | None = None, pose: ArrayLike | None = None
    ) -> None:
        """Declare a marker of known position or known pose in the map. It runs no node."""
        if pose is not None and position is None:
            self._matcher.landmarks[name] = sightings.pose(pose)
        elif position is not None and pose is None:
            self._matcher.landmarks[name] = sightings.point(position)
        else:
            raise InputError(f"landmark {name!r} needs either a position or a pose")

    def is_landmark(self, name: str) -> bool:
        """Return whether a target is a landmark, and so no peer."""
        return name in self._matcher.landmarks

    def set_initial_pose(self, pose: Sighting) -> None:
        """Say where the base is now in the map. This makes the device a soft anchor.

        A robot forgets where it was before. If the pose is wrong, sightings overrule it.
        """
        if self.settings.moving and self._ticks:
            self._start_anew()
            self._map.keep(lambda _: False)
        self._map.keep(lambda reading: reading.label != INITIAL_POSE)
        self._matcher.add_absolute(INITIAL_POSE, pose, None)

    def add_odometry(self, pose: ArrayLike, stamp: float = 0.0) -> None:
        """Take odom←base. Only for a moving device."""
        if not self.settings.moving:
            raise InputError("a fixed device takes no odometry")
        self._matcher.add_odometry(pose, stamp)

    def add(self, target: str, sighting: Sighting, stamp: float = 0.0) -> None:
        """Take a sighting of a peer or of a landmark."""
        self._matcher.add(target, sighting, stamp)

    def add_factor(self, peer: str, factor: Factor, stamp: float = 0.0) -> None:
        """Take a peer's base as seen from this base, in the state space's own terms.

        `held_readings.to_factor` makes one of a `Reading` message. No marker applies.
        """
        if self.is_landmark(peer):
            raise Refused("not a peer", f"{peer!r} is a landmark")
        self._matcher.add(peer, factor, stamp)

    def add_absolute(
        self, sighting: Sighting | Factor, stamp: float = 0.0, source: str = "absolute"
    ) -> None:
        """Take this device's pose or position in the map, which makes it a soft anchor.

        The sighting's sensor is the map, and its `marker` is the part of this device that was
        located, such as an antenna: the base, if none is given. `source` names the sensor.
        """
        self._matcher.add_absolute(source, sighting, stamp)

    @property
    def unmatched(self) -> int:
        """How many sightings were dropped because some odometry at their stamps never came."""
        return self._matcher.unmatched

    def map_to_odom(self, estimate: Array) -> Array:
        """Return what goes on TF, given the agent's estimate: map←odom, or map←base if fixed."""
        return self.space.compose(estimate, self._matcher.odometry.offset)

    def base_pose(self, estimate: Array, covariance: Array) -> tuple[Array, Array] | None:
        """Return map←base at the newest odometry, and its covariance on the base's own axes.

        Takes the agent's estimate and covariance. Returns None until a robot has odometry.
        `space.to_ros` and `space.covariance_to_ros` convert the result.
        """
        if not self.settings.moving:
            return estimate, covariance
        pose = self._matcher.odometry.pose
        if pose is None:
            return None
        to_base = self.space.adjoint(self.space.inverse(pose))
        return self.space.compose(estimate, pose), to_base @ covariance @ to_base.T

    def view(self, now: float, estimate: Array | None, neighbours: Mapping[str, Neighbour]) -> View:
        self._ticks += 1
        for peer, reading in self._matcher.match(now):
            if peer is not None and peer not in self._links:
                self._links[peer] = Window(self.space, self.settings)
            (self._map if peer is None else self._links[peer]).add(reading)
        if self.settings.lifetime:
            self._expire()
        if estimate is not None:
            self._watch(estimate, neighbours)
        own = self._matcher.drift()
        links = {}
        for peer, window in self._links.items():
            z = None
            if estimate is not None and peer in neighbours:
                z = self.space.between(estimate, neighbours[peer].estimate)
            links[peer] = window.factor(z, Drifts(own, self._matcher.drift(peer)))
        prior = self._map.factor(estimate, Drifts(None, own)) if self._map.readings else None
        view = View(links, prior, self._restart if self._ticks < self._hold_until else None)
        if not _same_view(view, self._view):
            self._view = view
        return self._view

    def peers(self) -> Sequence[str]:
        return list(dict.fromkeys([*self._links, *self._matcher.awaited()]))

    def forget(self, peer: str | None = None) -> None:
        self._matcher.forget(peer)
        if peer is None:
            self._links.clear()
            self._map.keep(lambda reading: reading.label == INITIAL_POSE)
        else:
            self._drop_link(peer)

    def held(self) -> int:
        windows = (self._map, *self._links.values())
        return sum(len(window.readings) for window in windows) + len(self._matcher.pending)

    def rejected(self) -> Sequence[str]:
        return [name for window in (self._map, *self._links.values()) for name in window.rejected]

    def motion(self) -> Sequence[float]:
        return self._matcher.motion(self._recovery.sure).encode()

    def hear_motion(self, peer: str, motion: Sequence[float]) -> None:
        self._matcher.hear(peer, motion)

    def hear_covariance(self, covariance: Array) -> None:
        self._covariance = covariance

    def _drop_link(self, peer: str) -> None:
        self._links.pop(peer, None)

    def _expire(self) -> None:
        oldest = self._matcher.seconds - self.settings.lifetime
        for peer, window in list(self._links.items()):
            if window.readings[-1].time < oldest:
                self._drop_link(peer)
        stale = {name for name, last in self._map.newest().items() if last.time < oldest}
        self._map.keep(lambda reading: reading.label not in stale - {INITIAL_POSE})

    def _watch(self, estimate: Array, neighbours: Mapping[str, Neighbour]) -> None:
        """Now and then, check whether this node or a neighbour is lost."""
        if self._ticks % CHECK_TICKS or self._ticks < self._hold_until + HOLD_TICKS:
            return
        for window in self._links.values():
            window.drop_contradicted(PATIENCE * self.settings.lost_after)
        of_map = self._map.newest()
        of_map.pop(INITIAL_POSE, None)
        of_peers = {peer: window.readings[-1] for peer, window in self._links.items()}
        evidence = Evidence(
            of_map, of_peers, neighbours, self._matcher.doubters(), self._covariance
        )
        restart = self._recovery.check(estimate, evidence, self._matcher.seconds)
        if restart is not None:
            self._restart, self._hold_until = restart, self._ticks + HOLD_TICKS
            self._map.keep(lambda reading: reading.label != INITIAL_POSE)
            if self.settings.moving:
                self._start_anew()

    def _start_anew(self) -> None:
        """Drop the readings from before the robot was lost, and have the neighbours drop theirs."""
        self._matcher.era += 1
        recent = self._matcher.seconds - self.settings.lost_after
        for peer, window in [(None, self._map), *self._links.items()]:
            window.keep(lambda reading: reading.time >= recent)
            if peer is not None and not window.readings:
                self._drop_link(peer)


def _same_view(one: View, other: View) -> bool:
    return (
        one.prior is other.prior
        and one.restart is other.restart
        and one.links.keys() == other.links.keys()
        and all(factor is other.links[peer] for peer, factor in one.links.items())
    )
