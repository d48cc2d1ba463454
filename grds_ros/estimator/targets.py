"""A camera's end of the channel on which the views of targets travel, and what it makes of them."""

import math
import secrets
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from grds_ros.agent.pose_agent import PoseAgent
from grds_ros.errors import InputError, Refused
from grds_ros.frontend.poses.streams import Passed
from grds_ros.frontend.targets.link import RECENT, Link
from grds_ros.frontend.targets.locate import Witness, locate
from grds_ros.frontend.targets.packets import BATCH, Packet, decode, definite
from grds_ros.frontend.targets.track import MAX_VIEWS, Track, Views, by_frame
from grds_ros.geometry.checks import MAX_VALUE, check_numbers
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.graph.frames import NO_FRAME
from grds_ros.graph.ids import MAX_NEIGHBOURS, some
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.difference import Difference
from grds_ros.smoother.readings import Source
from grds_ros.smoother.system import UNKNOWN_SIGMAS

CHANNEL = "views"
FIT_PERIOD = 0.99
"""Seconds between two fits of a link. It spares the CPU, and lets the network settle between."""
KEPT = 1.5 * RECENT
"""Seconds for which a view is held. A peer's may still be recent when this camera's is not."""
IN_SIGHT = 1.0
"""Seconds after its last view for which a camera has a say in a target's pose."""
RESET_CALLS = 20
"""Ticks on which a camera says that it was reset, whether or not it sees anything."""
LABEL = "of targets"
"""Stands where warnings name a reading's topic."""
_UNKNOWN = np.diag(np.repeat(UNKNOWN_SIGMAS, 3) ** -2.0)
_LEVEL = np.eye(6) * 1e4
_NOWHERE = Track().views


class Located(NamedTuple):
    """A target's pose in the map at a stamp, with the covariance on its own axes."""

    stamp: float
    pose: Array
    covariance: Array


@dataclass
class _Camera:
    """What is known of another camera."""

    reset: int
    link: Link = field(default_factory=Link)
    tracks: dict[str, Track] = field(default_factory=dict)
    frame: int = NO_FRAME
    place: Views = _NOWHERE
    heard_at: float = 0.0
    fitted_at: float = -math.inf


class Targets:
    """Give it this camera's views by `add`. It hands the front end one reading for each link."""

    def __init__(self, agent: PoseAgent, names: list[str]) -> None:
        self.names = names
        self.located: dict[str, Located] = {}
        """The last pose of each target that it has fallen to this camera to publish."""
        self._agent, self._id = agent, agent.settings.id
        self._tracks: dict[str, Track] = {}
        self._cameras: dict[str, _Camera] = {}
        self._new: defaultdict[str, list[tuple[float, Difference]]] = defaultdict(list)
        self._packets: list[bytes] = []
        self._reset = self._calls = 0
        self._grown_at = -math.inf

    def add(self, target: str, seen: Measurement, stamp: float) -> None:
        """Take a view from this camera's base, or raise InputError."""
        if not isinstance(seen, Difference):
            raise Refused("not a pose", f"{target!r} is a target, and only its pose links cameras")
        check_numbers("the stamp", [stamp], 1, MAX_VALUE)
        self._agent.admit(None)
        if len(seen.value) < SPACE.size:  # A planar `Reading`, of a level world.
            information = _LEVEL.copy()
            information[np.ix_(PLANE.ros_axes, PLANE.ros_axes)] = seen.information
            seen = Difference(PLANE.to_ros(seen.value), information)
        if not self._agent.front_end.settings.moving and len(self._new[target]) < MAX_VIEWS:
            self._new[target].append((stamp or self._agent.front_end.matcher.arrival(), seen))

    def reset(self) -> None:
        """Forget all views, and have the other cameras forget their links to this one."""
        self._tracks, self._cameras, self.located = {}, {}, {}
        self._reset, self._calls = 1 + secrets.randbits(63), RESET_CALLS

    def tick(self, now: float, is_healthy: bool) -> None:
        """Take in the new views, fit the links that are due, and locate the targets."""
        seconds, new = self._agent.seconds, self._take_new(now)
        if self._calls:
            self._calls, new = self._calls - 1, new or {self.names[0]: _NOWHERE}
        place = self._place() if new and is_healthy else _NOWHERE
        frame = self._agent.frame.id if len(place.stamps) else NO_FRAME
        self._packets = []
        for target, views in new.items():
            order = np.arange(len(views.stamps))
            for at in range(0, max(len(order), 1), BATCH):
                some_views = views.pick(order[at : at + BATCH])
                packet = Packet(self._id, target, self._reset, frame, place, some_views)
                self._packets.append(packet.encode())
            if frame != NO_FRAME and len(order):
                with suppress(np.linalg.LinAlgError):
                    self._locate(target, place, seconds)
        for name, camera in self._cameras.items():
            if seconds - camera.fitted_at >= FIT_PERIOD:
                self._fit(name, camera, is_healthy, seconds)
        _cut(self._tracks, seconds - KEPT)
        self._agent.front_end.links_grow = seconds - self._grown_at < KEPT

    def outgoing(self, seconds: float) -> list[bytes]:
        """Return the packets of the last tick."""
        packets, self._packets = self._packets, []
        return packets

    def hear(self, data: bytes, seconds: float) -> None:
        """Take another camera's packet, or raise InputError."""
        packet = decode(data)
        name, camera = packet.camera, self._cameras.get(packet.camera)
        if name == self._id or self._agent.front_end.settings.moving:
            return
        if camera is None and len(self._cameras) >= MAX_NEIGHBOURS:
            unlinked = [n for n, each in self._cameras.items() if each.link.reading is None]
            if not unlinked:
                raise Refused("too many neighbours", "too many cameras see its targets")
            del self._cameras[min(unlinked, key=lambda n: self._cameras[n].heard_at)]
        # After a mere restart its number is 0, and the link is as good as before.
        if camera and packet.reset not in (0, camera.reset):
            self._agent.front_end.forget(name)
            camera = None
        camera = self._cameras[name] = camera or _Camera(packet.reset)
        camera.frame, camera.place, camera.heard_at = packet.frame, packet.place, seconds
        if packet.target in self.names and len(packet.views.stamps):
            camera.tracks.setdefault(packet.target, Track()).add(packet.views, seconds)

    def faults(self) -> list[str]:
        """Say so, if most of the links that were last in use are torn. An anchor stays right."""
        links = {name: each.link for name, each in self._cameras.items() if each.link.reading}
        last = max((link.paired_at for link in links.values()), default=0.0)
        in_use = [name for name, link in links.items() if last - link.paired_at < 2 * FIT_PERIOD]
        torn = sorted(name for name in in_use if links[name].is_torn)
        if 2 * len(torn) <= len(in_use) or self._agent.settings.fixed is not None:
            return []
        return [f"it no longer sees targets where {some(torn)} put them: has a camera been moved?"]

    def warnings(self) -> list[str]:
        """Describe the links whose views agree on no pose."""
        if misfits := sorted(n for n, each in self._cameras.items() if each.link.misfits):
            return [
                f"its views of targets do not fit those of {some(misfits)}: check the target's"
                " size, the lenses' calibration and the stated noise"
            ]
        return []

    def notes(self) -> list[str]:
        """Say why views of targets link it to nobody."""
        if self._agent.front_end.settings.moving:
            return ["it has odometry, and targets link only cameras that stand still"]
        if self._tracks and not any(each.link.reading for each in self._cameras.values()):
            return [f"no other camera has seen {some(list(self._tracks))} while it did"]
        return []

    def _take_new(self, now: float) -> dict[str, Views]:
        found = {}
        while self._new:
            target, taken = self._new.popitem()
            views = Views(
                np.array([stamp or now for stamp, _ in taken]),
                np.array([seen.value for _, seen in taken]),
                definite(np.linalg.inv([seen.information + _UNKNOWN for _, seen in taken])),
            )
            track = self._tracks.setdefault(target, Track())
            found[target] = track.add(by_frame(views), self._agent.seconds)
        return found

    def _place(self) -> Views:
        if (stated := self._agent.stated()) is None:
            return _NOWHERE
        space, covariance = self._agent.front_end.space, np.zeros((6, 6))
        covariance[np.ix_(space.ros_axes, space.ros_axes)] = stated[1]
        return Views(np.zeros(1), space.to_ros(stated[0])[None], definite(covariance[None]))

    def _locate(self, target: str, place: Views, seconds: float) -> None:
        """Of the healthy cameras that see a target, the one with the first id speaks for all."""
        seeing = {
            name: camera
            for name, camera in self._cameras.items()
            if camera.frame == self._agent.frame.id
            and target in camera.tracks
            and seconds - camera.tracks[target].heard.max() < IN_SIGHT
        }
        if all(self._id < name for name in seeing):
            witnesses = [Witness(place, self._tracks[target], 0.0)]
            witnesses += (
                Witness(each.place, each.tracks[target], each.link.delay)
                for each in seeing.values()
                if each.link.reading
            )
            stamp, pose, covariance = (each[0] for each in locate(witnesses))
            if target not in self.located or self.located[target].stamp != stamp:
                self.located[target] = Located(float(stamp), pose, covariance)

    def _fit(self, name: str, camera: _Camera, is_healthy: bool, seconds: float) -> None:
        agent, link, front_end = self._agent, camera.link, self._agent.front_end
        shared = sorted(self._tracks.keys() & camera.tracks.keys())
        is_news = any(
            min(self._tracks[t].heard.max(), camera.tracks[t].heard.max()) + FIT_PERIOD
            > camera.fitted_at
            for t in shared
        )
        if shared:
            lag = _lag(camera.tracks[shared[0]]) - _lag(self._tracks[shared[0]])
            witnesses = partial(self._information, camera)
            try:
                is_news &= link.update(self._tracks, camera.tracks, witnesses, lag, seconds)
            except np.linalg.LinAlgError:  # An absurd view must not cost the link its past.
                camera.tracks.clear()
                agent.drop(Refused("absurd number", "its views are too extreme"), repr(name[:40]))
        if link.reading:
            camera.fitted_at = seconds
        _cut(camera.tracks, seconds - KEPT)
        # The front end forgets a peer that has been away, but the link still holds.
        is_held = name in front_end.peers()
        is_lost = not (is_held or front_end.settings.lifetime)
        # A view or two may be wrong, and two cameras that have their poses can wait for more.
        is_needed = (
            link.is_confirmed or is_held or not (is_healthy and camera.frame == agent.frame.id)
        )
        if link.reading and is_needed and (is_news or is_lost):
            try:
                agent.admit(name)
            except InputError as error:
                agent.drop(error, repr(name[:40]))
                return
            self._grown_at = seconds
            reading = link.reading.in_space(front_end.space)
            front_end.matcher.add(
                Source(name, name, "", LABEL), Passed(reading, 0.0, replaces=True)
            )

    def _information(self, besides: _Camera, target: str, times: Array) -> Array:
        total = np.zeros((len(times), SPACE.dim, SPACE.dim))
        for camera in self._cameras.values():
            if camera is not besides and target in camera.tracks:
                views, covered = camera.tracks[target].at(times - camera.link.delay)
                total[covered] += np.linalg.inv(views.covariances)
        return total


def _lag(track: Track) -> float:
    """Return the least time of arrival less stamp, of the views that came last."""
    return float(track.heard.max() - track.newest)


def _cut(tracks: dict[str, Track], seconds: float) -> None:
    for target, track in list(tracks.items()):
        track.cut(seconds)
        if not len(track):
            del tracks[target]
