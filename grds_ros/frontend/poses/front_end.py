"""The front end of a device whose state is a pose. See `PoseFrontEnd` for an example."""

import math
import zlib
from collections import OrderedDict
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.errors import InputError, Refused
from grds_ros.frontend.base import FrontEnd, Neighbour, View
from grds_ros.frontend.poses.aligned import TimeAligned
from grds_ros.frontend.poses.audit import Audit, Scene
from grds_ros.frontend.poses.condense import Drifts
from grds_ros.frontend.poses.marginal_prior import MARGINAL_PRIOR, RETIRE, MarginalPrior
from grds_ros.frontend.poses.matching import INITIAL_POSE, Matcher
from grds_ros.frontend.poses.probation import Hearing, Probation
from grds_ros.frontend.poses.recovery import PATIENCE, Evidence, Recovery
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.frontend.poses.standing import Standing, Support
from grds_ros.frontend.poses.tally import Tally
from grds_ros.frontend.poses.window import Window
from grds_ros.geometry.checks import to_pose
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.point import RelativePoint

ANCHOR = "soft anchor"
MAP = "all landmarks"
CHECK_TICKS = 5
"""Ticks between two checks of whether the node is lost."""
SURER = 4.0
"""A neighbour whose sigma is so many times smaller is believed over the estimate. A sound link
to it would leave about a factor of two."""
REVIEW_PERIOD = 0.45
"""Seconds between two audits: one for each status, whatever the rate."""
LAG = 0.5
"""Seconds that the fleet may take to follow a drift, which the agent's covariance leaves out."""
HOLD_TICKS = 4
"""Ticks for which a start or a restart is held, so that neighbours weigh their readings anew."""


class PoseFrontEnd(FrontEnd):
    """Takes detections and odometry, for a fixed device or a moving robot.

    Stamps are seconds on the clock of `Agent.tick`, and 0 means now. Every input raises InputError
    for bad numbers, and then changes nothing.

    >>> from grds_ros.geometry.se2 import SE2
    >>> from grds_ros.measurements.pose import RelativePose
    >>> robot = PoseFrontEnd(SE2(), PoseSettings(moving=True))
    >>> robot.set_landmark("door", to_pose([5.0, 0.0, 0.0]))
    >>> robot.add_odometry([1.0, 0.0, 0.0], stamp=10.0)
    >>> robot.add("door", RelativePose.of([2.0, 0.0, 0.0]), stamp=10.0)
    >>> robot.view(10.0, None, {}).prior.value.round(6).tolist()  # map←odom
    [2.0, 0.0, 0.0]
    """

    relinearizes = True

    def __init__(self, space: PoseSpace, settings: PoseSettings) -> None:
        self.space = space
        self.settings = settings
        self._matcher = Matcher(space, settings, on_reset=self._drop_link)
        self._map = Window(space, settings)
        self._links: dict[str, Window] = {}
        self._recovery = Recovery(space, settings)
        self._audit, self._standing = Audit(space), Standing()
        self._probation = Probation(space)
        self._review_at, self._outvoted_at = 0.0, math.inf
        self._view = View()
        self._marginal_prior = MarginalPrior(self._map)
        self._restart: Array | None = None
        self._ticks = self._check_at = 0
        self._hold_until = -HOLD_TICKS
        self._just_started = self._among_robots = False
        self._taken: dict[str, OrderedDict[Hashable, None]] = {}

    @property
    def matcher(self) -> Matcher:
        """Where odometry and clocks are followed."""
        return self._matcher

    def set_marker(self, marker: ArrayLike) -> None:
        """Say where this device's own marker is: base←marker. Neighbours learn it from here."""
        self._matcher.marker = tuple(to_pose(marker, "the marker").tolist())

    def set_landmark(self, name: str, place: ArrayLike) -> None:
        """Declare a marker that runs no node, by its position (2 or 3 numbers) or pose (7)."""
        flat = np.asarray(place, dtype=float)
        is_pose = len(flat) == SPACE.size
        self._matcher.landmarks[name] = to_pose(flat) if is_pose else RelativePoint.of(flat).value

    def is_landmark(self, name: str) -> bool:
        return name in self._matcher.landmarks

    def set_initial_pose(self, pose: Measurement) -> None:
        """Say where the base is now in the map. This makes the device a soft anchor.

        A robot forgets where it was before. If the pose is wrong, detections overrule it.
        """
        self._start_anew(since=math.inf)
        self._standing.restart()
        self._matcher.add_initial(pose)

    def set_anchor(self, prior: Difference) -> None:
        """Make a fixed device a soft anchor for good: no reset or timeout removes it."""
        self._matcher.add_absolute(ANCHOR, prior, 0.0)

    def add_odometry(self, pose: ArrayLike, stamp: float = 0.0) -> None:
        """Take odom←base. Only for a moving device."""
        if not self.settings.moving:
            raise InputError("a fixed device takes no odometry")
        self._matcher.add_odometry(pose, stamp)

    def add(self, target: str, measurement: Measurement, stamp: float = 0.0) -> None:
        if self.is_landmark(target) and not measurement.of_marker:
            raise Refused("not a peer", f"{target!r} is a landmark")
        if self._is_new(target, measurement, stamp):
            self._matcher.add(target, measurement, stamp)

    def add_absolute(
        self, measurement: Measurement, stamp: float = 0.0, source: str = "absolute"
    ) -> None:
        """Take a measurement of this device's base from the map, which makes it a soft anchor."""
        if self._is_new(source, measurement, stamp):
            self._matcher.add_absolute(source, measurement, stamp)

    @property
    def unmatched(self) -> int:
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
        odometry = self._matcher.odometry
        pose = odometry.pose
        if pose is None:
            return None
        covariance = covariance + odometry.track.drift_since(odometry.stamp - LAG)
        to_base = self.space.adjoint(self.space.inverse(pose))
        return self.space.compose(estimate, pose), to_base @ covariance @ to_base.T

    def view(self, now: float, estimate: Array | None, neighbours: Mapping[str, Neighbour]) -> View:
        self._ticks += 1
        self._among_robots = any(map(self._matcher.moves, neighbours))
        for peer, reading in self._matcher.match(now):
            self._take(peer, reading)
        self._expire()
        ignored = self._to_ignore(neighbours)
        if estimate is not None:
            self._watch(estimate, neighbours, ignored)
        restart = self._restart if self._ticks < self._hold_until else None
        factors = self._factors(estimate if restart is None else restart, neighbours)
        view = View(*factors, restart, ignored=ignored)
        if not _same_view(view, self._view):
            self._view = view
        self._audit.work()
        if estimate is not None and restart is None and self._matcher.seconds >= self._review_at:
            self._review(estimate, neighbours)
        return self._view

    def _to_ignore(self, neighbours: Mapping[str, Neighbour]) -> frozenset[str]:
        """Return the newcomers, if this node has a better source.

        Several that started from one wrong reading would drag it away from its right readings. To
        a fixed device only the map is better: its one link to a confirmed node may stay wrong.
        """
        ours = self._marginal_prior.covariance
        new = self._probation.newcomers(neighbours, ours, self._matcher.seconds)
        confirmed = (peer in neighbours and not neighbours[peer].is_new for peer in self._links)
        has_better = new and (self._of_map() or (self.settings.moving and any(confirmed)))
        return new if has_better else frozenset()

    def _take(self, peer: str | None, reading: TimeAligned) -> None:
        if peer is not None and peer not in self._links:
            self._links[peer] = Window(self.space, self.settings)
        if peer is None and reading.label == INITIAL_POSE:
            self._marginal_prior.add(reading)
            if self.settings.moving:
                self._hold(reading.measurement.as_difference(self.space, self.space.identity())[0])
        elif (self._map if peer is None else self._links[peer]).admits(reading):
            (self._marginal_prior if peer is None else self._links[peer]).add(reading)
            self._audit.add(peer, reading)

    def _review(self, estimate: Array, neighbours: Mapping[str, Neighbour]) -> None:
        seconds, recovery = self._matcher.seconds, self._recovery
        covariance = self._marginal_prior.covariance
        if covariance is None or self._marginal_prior.awaits_map:
            return
        self._review_at = seconds + REVIEW_PERIOD
        report = self._audit.review(Scene(estimate, neighbours, self._drifts, self._still, seconds))
        support = Support(
            neighbours,
            covariance,
            recovery.incoming,
            self.depth(),
            recovery.contested,
            recovery.hangs,
            self.settings.robust,
        )
        self._standing.update(report, support, seconds)
        if self._probation.holds:
            self._probation.review(self._hearing(estimate, covariance, neighbours), seconds)

    def _hearing(self, x: Array, covariance: Array, neighbours: Mapping[str, Neighbour]) -> Hearing:
        labels = {reading.label for reading in self._map.readings}
        windows = (self._map, *self._links.values()) if self.settings.moving else ()
        seen = (each.time for window in windows for each in window.readings if each.detected)
        return Hearing(
            x,
            covariance,
            neighbours,
            [label not in self._map.rejected for label in labels],
            {peer: not window.rejected for peer, window in self._links.items()},
            self._standing.objects,
            max(seen, default=math.inf),
        )

    def _drifts(self, peer: str | None) -> Drifts:
        own = self._matcher.drift()
        return Drifts(None, own) if peer is None else Drifts(own, self._matcher.drift(peer))

    def _still(self, peer: str | None, label: str) -> tuple[float, Tally | None] | None:
        window = self._map if peer is None else self._links.get(peer)
        return None if window is None else window.standing(label)

    def _factors(
        self, estimate: Array | None, neighbours: Mapping[str, Neighbour]
    ) -> tuple[dict[str, Difference], Difference | None]:
        links = {}
        for peer, window in self._links.items():
            z = None
            if estimate is not None and peer in neighbours:
                z = window.between(estimate, neighbours[peer].estimate)
            links[peer] = window.factor(z, self._drifts(peer))
            window.drop_contradicted(PATIENCE * self.settings.lost_after)
        if self._marginal_prior.awaits_map:
            estimate = None
        prior = self._map.factor(estimate, self._drifts(None)) if self._map.readings else None
        return links, prior

    def peers(self) -> Sequence[str]:
        return list(dict.fromkeys([*self._links, *self._matcher.awaited()]))

    def forget(self, peer: str | None = None) -> None:
        self._matcher.forget(peer)
        if peer is None:
            self._links.clear()
            self._audit, self._standing = Audit(self.space), Standing()
            self._marginal_prior.forget()
            self._map.keep(lambda reading: reading.label in (INITIAL_POSE, ANCHOR))
        else:
            self._drop_link(peer)

    def held(self) -> int:
        windows = (self._map, *self._links.values())
        return sum(len(window.readings) for window in windows) + len(self._matcher.pending)

    def rejected(self) -> Sequence[str]:
        windows = (self._map, *self._links.values())
        return [name for window in windows for name in window.rejected if name != MARGINAL_PRIOR]

    def motion(self) -> Sequence[float]:
        return self._matcher.motion(self._recovery.sure).encode()

    def hear_motion(self, peer: str, motion: Sequence[float]) -> None:
        self._matcher.hear(peer, motion)

    def hear_self(self, covariance: Array, frame: int) -> None:
        self._just_started = self._marginal_prior.hear(covariance, frame)

    def anchors(self) -> bool:
        return self._marginal_prior.anchors

    def faults(self) -> Sequence[str]:
        return self._standing.faults

    def is_new(self, frame: int) -> bool:
        has_just_started = frame != self._marginal_prior.frame
        return self._probation.holds or (has_just_started and self.settings.robust)

    def warnings(self) -> Sequence[str]:
        return self._standing.warnings

    def disputed(self) -> Sequence[str]:
        return self._standing.disputed

    def depth(self) -> int:
        return 0 if self._marginal_prior.is_fixed_anchor else self._recovery.depth

    def moves(self, peer: str | None) -> bool:
        return self.settings.moving if peer is None else self._matcher.moves(peer)

    def remembers(self) -> bool:
        return bool(self._map.readings) and self._map.readings[-1].label == MARGINAL_PRIOR

    def keeps_map(self) -> bool:
        """Odometry carries the map along, and so does the memory of a robot that has passed."""
        return self.settings.moving or bool(self._map.readings) or self._among_robots

    def _is_new(self, label: str, measurement: Measurement, stamp: float) -> bool:
        """Where measurements add up, one that is sent again with its stamp counts once."""
        if not stamp or not (self.settings.moving or self.settings.window > 1):
            return True
        key = stamp, measurement.value.tobytes()
        if label not in self._taken or key in self._taken[label]:
            # Once all of a target's measurements have been dropped, they count again.
            pending = (each.label for each in self._matcher.pending)
            for gone in self._taken.keys() - {*self._links, *self._of_map(), *pending}:
                del self._taken[gone]
        taken = self._taken.setdefault(label, OrderedDict())
        if key in taken:
            return False
        taken[key] = None
        if len(taken) > self.settings.window:
            taken.popitem(last=False)
        return True

    def _drop_link(self, peer: str) -> None:
        self._links.pop(peer, None)
        self._audit.unlink(peer)

    def _expire(self) -> None:
        seconds, lifetime = self._matcher.seconds, self.settings.lifetime or math.inf
        for peer, window in list(self._links.items()):
            newest = window.readings[-1]
            retires = newest.moves and self._marginal_prior.covariance is not None
            if seconds - newest.time > min(lifetime, RETIRE if retires else math.inf):
                self._drop_link(peer)
        if self.settings.lifetime and not self.settings.moving:
            stale = {
                name for name, last in self._of_map().items() if seconds - last.time > lifetime
            }
            self._map.keep(lambda reading: reading.label not in stale - {ANCHOR})

    def _of_map(self) -> dict[str, TimeAligned]:
        """Return the newest reading of each landmark and of each absolute sensor."""
        return {
            r.label: r for r in self._map.readings if r.label not in (INITIAL_POSE, MARGINAL_PRIOR)
        }

    def _hold(self, state: Array) -> None:
        self._restart, self._hold_until = state, self._ticks + HOLD_TICKS
        # Neighbours that checked in step could swap their poses for ever.
        self._check_at = self._hold_until + CHECK_TICKS + zlib.crc32(state.tobytes()) % CHECK_TICKS

    def _watch(
        self, estimate: Array, neighbours: Mapping[str, Neighbour], ignored: frozenset[str]
    ) -> None:
        """A start may have come through a wrong reading, so it is checked before any step."""
        if self._marginal_prior.is_fixed_anchor:
            return
        if self._just_started and self.settings.robust:
            self._hold(estimate)
            self._check_at = self._hold_until
            self._probation.begin(is_start=True)
        if self._ticks >= self._hold_until + HOLD_TICKS:
            self._remember(estimate, neighbours)
        if self._ticks >= self._check_at:
            self._check_at = self._ticks + CHECK_TICKS
            self._check(estimate, {p: n for p, n in neighbours.items() if p not in ignored})

    def _remember(self, estimate: Array, neighbours: Mapping[str, Neighbour]) -> None:
        """A fixed device needs a memory only if passing robots are all that it has."""
        sources = {(peer, "seen") for peer in self._links if peer in neighbours}
        sources |= {(peer, "sees") for peer, said in neighbours.items() if said.reading}
        matcher = self._matcher
        if self.settings.moving or not (
            self._of_map() or any(not matcher.moves(peer) for peer, _ in sources)
        ):
            self._marginal_prior.watch(sources, estimate, matcher.seconds, matcher.drift())
        else:
            self._marginal_prior.forget()

    def _check(self, estimate: Array, neighbours: Mapping[str, Neighbour]) -> None:
        """Check whether this node is lost."""
        of_map = self._of_map()
        if self._map.consensus:  # Several landmarks keep their votes, to outvote its followers.
            of_map = {**(of_map if len(of_map) > 1 else {}), MAP: _newest(self._map)}
        evidence = Evidence(
            of_map,
            {peer: _newest(window) for peer, window in self._links.items()},
            neighbours,
            self._matcher.unsure(),
            set(filter(self._matcher.moves, neighbours)),
            self._marginal_prior.covariance,
            bool(self.rejected()),
            {None: self._map.readings, **{p: each.readings for p, each in self._links.items()}},
            any(reading.label == ANCHOR for reading in self._map.readings),
            self._standing.is_new(self._matcher.seconds) and not self._has_start(),
        )
        restart = self._recovery.check(estimate, evidence, self._matcher.seconds)
        restart = self._by_consensus(neighbours) if restart is None else restart
        if restart is not None:
            self._hold(restart)
            if self.settings.robust:
                self._probation.begin(is_start=False)
            # A jump from a pose that was never trusted only mends the start.
            if self.settings.moving and not self._probation.is_first:
                self._standing.jumped(self._matcher.seconds)
            self._start_anew(since=self._matcher.seconds - self.settings.lost_after)

    def _by_consensus(self, neighbours: Mapping[str, Neighbour]) -> Array | None:
        """Return another pose that a whole window has agreed on for `lost_after`, if it is trusted.

        Rejecting all that is certain makes the covariance so large that no vote finds the estimate
        at fault, while the robots that have followed this one hold it where it is.
        """
        space, seconds, ours = self.space, self._matcher.seconds, self._marginal_prior.covariance
        poses = [self._map.consensus.value] if self._map.consensus else []
        poses = poses if len(self._of_map()) > 1 else []
        for peer, window in self._links.items():
            if window.consensus and peer in neighbours and ours is not None:
                there, theirs, *_ = neighbours[peer]
                if np.linalg.det(ours) > np.linalg.det(SURER**2 * theirs) > 0:
                    poses.append(space.compose(there, space.inverse(window.consensus.value)))
        self._outvoted_at = min(self._outvoted_at, seconds) if poses else math.inf
        if seconds - self._outvoted_at < self.settings.lost_after:
            return None
        self._outvoted_at = math.inf
        return poses[0]

    def _has_start(self) -> bool:
        return any(reading.label == INITIAL_POSE for reading in self._map.readings)

    def _start_anew(self, since: float) -> None:
        """Give up the former pose. A robot drops its older readings, and so do its neighbours."""
        self._marginal_prior.forget()
        self._map.keep(lambda reading: reading.label != INITIAL_POSE)
        if self.settings.moving:
            self._matcher.reset_count += 1
            self._audit.restart()
            for window in (self._map, *self._links.values()):
                window.keep(lambda reading: reading.time >= since)
            self._links = {peer: window for peer, window in self._links.items() if window.readings}


def _newest(window: Window) -> TimeAligned:
    """Return the newest reading, or in its place the whole pose that the window agrees on."""
    newest = window.readings[-1]
    return newest._replace(measurement=window.consensus) if window.consensus else newest


def _same_view(one: View, other: View) -> bool:
    return (
        one.prior is other.prior
        and one.restart is other.restart
        and one.ignored == other.ignored
        and one.links.keys() == other.links.keys()
        and all(factor is other.links[peer] for peer, factor in one.links.items())
    )
