"""A node whose state is a pose: an agent around a smoother.

Where all stand still and measure poses or points, the smoother condenses each link to one reading,
and the agent runs the paper's recursion on those. Otherwise each tick is a ΣQ update of the whole
window, and epochs solve a `Correction`.
"""

import math
from collections.abc import Iterable
from typing import Any

from grds_ros.agent.agent import Agent
from grds_ros.agent.block import Own
from grds_ros.agent.corrector import Corrector
from grds_ros.agent.guards import Heard
from grds_ros.agent.health import NOISE
from grds_ros.agent.lockstep import EpochEnded
from grds_ros.agent.messages import NO_MOTION, Plan, Status
from grds_ros.agent.neighbourhood import Neighbourhood
from grds_ros.agent.settings import Settings
from grds_ros.frontend.base import View
from grds_ros.frontend.poses.front_end import PoseFrontEnd
from grds_ros.frontend.poses.tracker import Neighbours, Tracker
from grds_ros.geometry.spaces import Array
from grds_ros.graph.frames import ANCHORS_FRAME, NO_FRAME, Frame
from grds_ros.smoother.summary import Tag, summarise, summarise_draws

CYCLE = 0.2
"""Seconds between two linearisations, at any higher rate. Ticks in between use the last. The
window, odometry and readings are broadcast after each."""
IDLE_CYCLE = 2.5 * CYCLE
"""A robot that has no new reading linearises only after so many seconds."""
SHOWN_PERIOD = 2.0
"""Seconds between two broadcasts of what only a visualiser reads."""
READY_CALLS = 2
"""Statuses, a cycle apart, that follow the one which says that a node is ready."""
YOUNG = 10.0
"""Seconds after a start or a jump in which each reading changes much, so epochs follow at once."""
HOLD = 2 * CYCLE
"""Seconds for which a still device that has jumped takes no step: its neighbours' weights are
those of its former pose."""


class PoseAgent(Agent):
    """Its `estimate` is the newest keyframe: map←odom, or a still device's pose."""

    front_end: PoseFrontEnd

    def __init__(
        self, settings: Settings, front_end: PoseFrontEnd, boot: int | None = None
    ) -> None:
        super().__init__(settings, front_end, boot)
        self.tracker = Tracker(front_end, settings.fixed)
        self._neighbourhood = Neighbourhood(front_end, settings.id)
        self._corrector = Corrector(settings, self.regime, self._declaration, front_end.smoother)
        self._motion_hops = 0 if front_end.settings.moving else NO_MOTION
        self._due = dict.fromkeys([CYCLE, SHOWN_PERIOD], 0.0)
        self._streams: dict[str, Any] = {}
        self._linearised_at: Neighbours = {}
        self._tag: Tag | None = None
        self._speaks, self._draws_turn, self._draws_sent = False, False, 0
        self._jumped_at = self._cycled_at = -math.inf
        self._energy, self._early_rate = math.inf, 1.5
        self._shown: dict[str, Any] = {}

    @property
    def is_moving(self) -> bool:
        """Whether any node within reach has odometry, or measures ranges or bearings."""
        return self._motion_hops < NO_MOTION

    @property
    def is_new(self) -> bool:
        return self.settings.fixed is None and self.front_end.localiser.is_new

    def stated(self) -> tuple[Array, Array] | None:
        return None if self.estimate is None else self.tracker.base_pose(self.estimate)

    def causes(self) -> list[str]:
        """Return why the pose cannot be trusted within its covariance."""
        return self.tracker.findings.causes

    def keeps_map(self) -> bool:
        """Odometry carries the map along, and so does the memory of a robot that has passed."""
        return self.is_moving or self.front_end.smoother.window.prior is not None

    def accept(self, plan: Plan) -> None:
        if self.is_moving and not self.manual:
            self._corrector.accept(plan, self._clock.seconds)
        else:
            super().accept(plan)

    def refresh_motion(self) -> None:
        """Read the front end's motion on the next tick, though it is not due."""
        self._due[CYCLE] = 0.0

    def resume(self, estimate: Array, frame: Frame) -> None:
        self.tracker.start(estimate, is_root=frame.id == self.boot)
        self._take_pose(frame)

    def reset(self) -> None:
        super().reset()
        self.tracker.reset()

    def _hear(self, heard: Heard, last: Heard | None) -> None:
        self._neighbourhood.hear(
            heard, last.message if last else None, self.front_end.matcher.seconds
        )

    def _is_due(self, period: float) -> bool:
        is_due = self._clock.seconds >= self._due[period] - 1e-3
        if is_due:  # A timer's jitter must not make it skip every other turn.
            self._due[period] = max(self._due[period] + period, self._clock.seconds + 0.75 * period)
        return is_due

    def _advance(self, now: float, elapsed: float) -> View:
        front_end, alive, seconds = self.front_end, self.peers.alive, self._clock.seconds
        front_end.view(now)
        front_end.matcher.odometry.drift()
        self._speaks = False
        placed = self._neighbourhood.placed(alive)
        neighbours = _in_frame(placed, self.frame.id)
        self._age_frame([heard.message for heard in alive.values()], elapsed)
        is_fixed, is_young = self.tracker.is_fixed, seconds - self._jumped_at < YOUNG
        if self.is_moving and self._corrector.advance(alive, is_fixed, is_young, seconds):
            self._take_pose(self.frame, has_jumped=False)
        if self._corrector.waits_for(neighbours, seconds) and not front_end.initial:
            return front_end.links
        self._speaks = self._is_due(CYCLE)
        if self._needs_cycle(neighbours, bool(placed)):
            neighbours, self._speaks, self._cycled_at = self._cycle(placed), True, seconds
        is_anchor = self.settings.fixed is not None or self.tracker.is_anchor
        if not self.is_moving:
            self._held = seconds - self._jumped_at < HOLD
            self._run(front_end.links, self._joined(front_end.links), is_anchor)
            return front_end.links
        self._own = Own({}, None)
        self._heartbeat.update(is_anchor, (alive[peer].message for peer in neighbours), seconds)
        if (system := front_end.smoother.system) and not self.settings.wait_for_epoch:
            self._energy = min(self._energy, system.step(self.settings.q))
            self._take_pose(self.frame, has_jumped=False)
        return front_end.links

    def _needs_cycle(self, neighbours: Neighbours, hears_poses: bool) -> bool:
        """What changes who is linked, or the whole pose, does not wait."""
        front_end, tracker = self.front_end, self.tracker
        if front_end.initial or tracker.is_outdated or front_end.smoother.is_corrected:
            return True
        if neighbours.keys() != self._linearised_at.keys():
            return True
        if self.frame.id == NO_FRAME and (hears_poses or front_end.has_news):
            return True
        is_idle = front_end.settings.moving and not (tracker.has_news or self.is_new)
        return self._speaks and not (is_idle and self._clock.seconds - self._cycled_at < IDLE_CYCLE)

    def _cycle(self, placed: Neighbours) -> Neighbours:
        """Take in what has come, find or check the pose, and linearise. Return the neighbours."""
        tracker, alive, seconds = self.tracker, self.peers.alive, self._clock.seconds
        self._neighbourhood.keep(self.peers.listening())
        unseen_by = {
            p for p, h in alive.items() if h.place is not None and h.place >= h.message.sensed
        }
        self._linearised_at = _in_frame(placed, self.frame.id)
        if (
            tracker.rests(self.estimate, self._linearised_at, unseen_by, self.doubted)
            and not self.is_moving
            and len(placed) == len(self._linearised_at)
        ):
            return self._linearised_at
        tracker.update(placed, unseen_by)
        self._find_motion()
        self._choose_pose(placed)
        neighbours = self._linearised_at = _in_frame(placed, self.frame.id)
        if self.frame.id != NO_FRAME:
            self._name_datum(neighbours)
            in_map = self.frame.id == ANCHORS_FRAME
            if tracker.optimise(neighbours, in_map, self.is_moving, self.doubted, self.settings.q):
                self._take_pose(self.frame)
            self.covariance = tracker.covariance
            if self.is_moving:
                self._corrector.freeze(
                    neighbours, self.frame.id, tracker.pulls(self.doubted), seconds
                )
        return neighbours

    def _find_motion(self) -> None:
        was_moving = self.is_moving
        heard = (
            h.message.motion_hops + 1 for h in self.peers.alive.values() if h.place is not None
        )
        front_end = self.front_end
        is_source = front_end.settings.moving or front_end.links_grow
        is_source = is_source or not front_end.smoother.readings.rows.are_static
        self._motion_hops = 0 if is_source else min([*heard, NO_MOTION])
        if self.is_moving != was_moving:
            self.regime.leave(EpochEnded("the fleet began or ceased to move"))
            self._corrector.clear()
            self._local = None

    def _choose_pose(self, placed: Neighbours) -> None:
        """Start from an anchor's value, a given pose, or the readings in the best frame."""
        front_end, tracker, alive = self.front_end, self.tracker, self.peers.alive
        seconds, own = front_end.matcher.seconds, self.frame
        frames = [Frame(ANCHORS_FRAME)] * tracker.sees_map
        frames += (
            Frame(each.frame, alive[peer].message.frame_age) for peer, each in placed.items()
        )
        if self.settings.fixed is not None:
            if self.estimate is not self.settings.fixed:
                self.resume(self.settings.fixed, Frame(ANCHORS_FRAME))
            return
        if tracker.take_initial_pose():
            self._take_pose(Frame(ANCHORS_FRAME, own.age * (own.id == ANCHORS_FRAME)))
            return
        for frame in {
            each.id: each for each in sorted(frames, key=Frame.rank, reverse=True)
        }.values():
            if frame.id != own.id and (own.id == NO_FRAME or frame.rank() > own.rank()):
                members = _in_frame(placed, frame.id)
                if front_end.localiser.enter(members, frame.id == ANCHORS_FRAME, seconds):
                    self._take_pose(frame)
                    return
        # A radio that stands still would leave the robots around it free to turn about it.
        among_robots = tracker.ranges_only and any(map(front_end.matcher.moves, alive))
        is_linked = any(map(self.peers.hears_us, tracker.measured())) and not among_robots
        if self._has_waited(is_linked, self.settings.timeout / 3):
            self.resume(self._space.identity(), Frame(self.boot))

    def _name_datum(self, neighbours: Neighbours) -> None:
        messages = {peer: self.peers.alive[peer].message for peer in neighbours}
        self.front_end.localiser.is_datum = any(
            self.settings.id in m.datum for m in messages.values()
        )
        self.tracker.name_datum(neighbours, {peer: each.peers for peer, each in messages.items()})

    def _take_pose(self, frame: Frame, has_jumped: bool = True) -> None:
        fixed = self.settings.fixed
        self._move(self.front_end.smoother.window.poses[-1] if fixed is None else fixed)
        self.frame = frame
        if has_jumped:
            self.regime.leave(EpochEnded("the node moved to another pose"))
            self._jumped_at = self._clock.seconds

    def _update_covariance(self, *_: object) -> None:
        """The smoother does that."""

    def _payload(self, view: View, sensed: Iterable[str]) -> dict[str, Any]:
        fields = self._round_fields(view, sensed, None if self.is_moving else self.regime.lockstep)
        tag = Tag.of(self.frame.id, self.front_end.localiser.jumps, self._corrector.applied)
        is_news, self._tag = tag != self._tag, tag
        if self._speaks or is_news:
            self._refresh_streams(tag, is_news)
        if self._speaks or is_news or self.is_moving:  # At once, or each reading goes out twice.
            self._streams["received"] = self._neighbourhood.received()
        if not self.is_moving:
            self._shown = {}
        elif self._is_due(SHOWN_PERIOD) or is_news or not self._shown:
            self._shown = {"estimate": fields["estimate"], "misfits": self.tracker.misfits()}
        fields |= {"covariance": [0.0] * self._space.dim**2, "motion_hops": self._motion_hops}
        return (
            fields
            | {"datum": self.tracker.datum}
            | self._streams
            | self._shown
            | self._corrector.fields()
        )

    def _refresh_streams(self, tag: Tag, is_news: bool) -> None:
        front_end, tracker, streams = self.front_end, self.tracker, self._streams
        smoother, matcher = front_end.smoother, front_end.matcher
        acknowledged = self._neighbourhood.acknowledged(self.peers.alive)
        streams["motion"] = matcher.motion().encode()
        streams["readings"] = smoother.readings.outgoing(acknowledged, matcher.seconds)
        has_cycled = self._cycled_at == self._clock.seconds
        if self.frame.id == NO_FRAME or not (is_news or has_cycled or not self.is_moving):
            return
        state = front_end.localiser.state(self.doubted)
        streams["window"] = summarise(smoother.window, tag, state, self.is_moving)
        if mountings := smoother.window.mountings():
            streams["mountings"] = mountings.encode()
        if system := smoother.system:
            streams["advice"] = front_end.adviser.give(system, smoother.peers, state.depth)
        has_draws = is_news or self._draws_sent != tracker.draws_taken
        if has_draws and streams["readings"] and self.regime.lockstep and not self.is_moving:
            # Beside two rounds of all links, a datagram has room for only one of the two.
            has_draws = self._draws_turn = is_news or not self._draws_turn
            streams["readings"] = [] if has_draws else streams["readings"]
        if has_draws:
            streams["draws"] = summarise_draws(smoother.window, tag, tracker.has_ranges)
            self._draws_sent = tracker.draws_taken

    def _news(self) -> object:
        # All wait for the last node's status, so a few are sent in case some are lost.
        waiting = self._corrector.waited(self._clock.seconds)
        calls = None if waiting is None else min(waiting // CYCLE, READY_CALLS)
        return super()._news(), calls, self.is_new, not self.causes()

    def _status(self, sensed: Iterable[str]) -> Status:
        status = super()._status(sensed)
        if not self.is_moving:
            return status
        # It keeps up with its readings if its step has been no more than their noise.
        self.health.converged, self._energy = self._energy <= NOISE**2 * self._space.dim, math.inf
        return status._replace(
            moving=True,
            fixed=self.tracker.is_fixed,
            ready=self._corrector.is_ready,
            converged=self.health.converged,
        )


def _in_frame(neighbours: Neighbours, frame: int) -> Neighbours:
    return {peer: each for peer, each in neighbours.items() if each.frame == frame}
