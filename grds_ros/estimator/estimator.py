"""One estimator, whole: the ROS node and the in-process runner are both shells around it."""

import math
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from grds_ros.agent.agent import Output
from grds_ros.agent.channel import Channel
from grds_ros.agent.health import NO_READINGS, RECENT, Lasting
from grds_ros.config.names import resolve as resolve_in
from grds_ros.config.parameter import Values
from grds_ros.config.parameters import agent_settings, knows_map
from grds_ros.config.pose_parameters import spatial_pose
from grds_ros.estimator.agents import agent_of, mapper_of
from grds_ros.estimator.calibration import as_diagnostics
from grds_ros.estimator.inputs import Input, Role, inputs_of
from grds_ros.estimator.intake import Intake
from grds_ros.estimator.link_faults import LinkFaults
from grds_ros.estimator.persistence import Persistence, RobotPersistence
from grds_ros.estimator.transforms import UnknownFrame
from grds_ros.estimator.verdict import Verdict, judge
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.pose import RelativePose

if TYPE_CHECKING:
    from grds_ros.agent.pose_agent import PoseAgent
    from grds_ros.frontend.poses.front_end import PoseFrontEnd

NOTE_LIFETIME = 60.0
"""Seconds for which something that happened once stays among the warnings."""
UNMATCHED = "readings find no odometry at their stamps: check the clocks and use_sim_time"
UNMATCHED_GAP = 5.0
"""Seconds. Readings keep going unmatched while no longer passes between two of them: one that
is sent again and again is tried anew only after it has waited 3 s."""
UNMATCHED_FOR = 10.0
"""Seconds for which that must go on. At a start it does until the last driver has been found."""


class Estimator:
    """Feed `intake` the messages of `inputs`, call `tick` at the rate, and send what it returns.

    `values` are checked parameters with their patterns filled in; live ones may change in place.
    `clock` gives seconds that never pause or go back, unlike the time of `tick`. `resolve` gives a
    topic's full name: by default, in the namespace of `address`.
    """

    def __init__(
        self,
        values: Values,
        address: str,
        clock: Callable[[], float] = time.monotonic,
        resolve: Callable[[str], str] | None = None,
        boot: int | None = None,
    ) -> None:
        settings = agent_settings(values, address)
        self.values = values
        self.agent = agent_of(settings, values, boot)
        self.front_end = self.agent.front_end
        self._pose = None if settings.space.linear else cast("PoseAgent", self.agent)
        self.inputs = inputs_of(values, resolve or partial(resolve_in, address.rpartition("/")[0]))
        self.intake = Intake(self.agent, values, clock)
        self.channels: dict[str, Channel] = {}
        """By name, which is a topic's last part. The shell carries their messages."""
        if self._pose and values["targets"]:
            from grds_ros.estimator.targets import CHANNEL, Targets  # Others load none of it.

            self.channels[CHANNEL] = self.intake.targets = Targets(self._pose, values["targets"])
        self.verdict = Verdict()
        """As of the last status: twice a second, and at once if a pose has new findings."""
        self.fault_finders: list[Callable[[], Iterable[str]]] = [
            self.intake.faults,
            self._pose.causes if self._pose else LinkFaults(self.agent, clock).find,
        ]
        """Each returns causes of ill health. A shell adds those that only it can see."""
        self.describe: Callable[[Input], str] = lambda source: source.name
        """Names a silent topic. A shell may know why it is silent."""
        self._poses = cast("PoseFrontEnd", self.front_end)  # Only pose parameters lead to it.
        self._clock = clock
        self._started_at = clock()
        self._notes: dict[str, float] = {}
        self._rejected_at: dict[str, float] = {}
        self._unmatched, self._unmatched_at = 0, -math.inf
        self._unmatched_run = Lasting(UNMATCHED_FOR)
        self._unknown_marker = ""
        self.mapper = mapper_of(self._pose, values, self.note) if self._pose else None
        if self.mapper:
            self.channels["keyframes"] = self.mapper.archive
        self.persistence = self._resume()
        self._find_marker()

    def note(self, warning: str) -> None:
        """Show a warning for a while."""
        self._notes[warning] = self._clock()

    def tick(self, now: float) -> Output:
        """Do one update."""
        try:
            if self.intake.targets:
                self.intake.targets.tick(now, self.verdict.healthy)
            output = self.agent.tick(now)
            if self.mapper:
                self.mapper.tick(now)
        except np.linalg.LinAlgError:
            self._forget()
            self.note("started again: some readings were too extreme to be combined")
            return Output(None, [], None)
        self._rejected_at |= dict.fromkeys(self.front_end.rejected(), self._clock())
        if self._pose:
            self._poses.restless.watch(self.agent.seconds)
        if self._unknown_marker:  # Neighbours would take the marker for the base.
            output = output._replace(broadcast=None, packet=None)
        if status := output.status:
            verdict = self.verdict = self._judge(status.warnings)
            self.agent.doubted = verdict.misleads
            output = output._replace(
                status=status._replace(
                    healthy=verdict.healthy, warnings=verdict.complaints, notes=list(verdict.notes)
                )
            )
            self.persistence.tick()
            self.intake.expire()
            self._find_marker()
        return output

    def estimate(self) -> tuple[Array, Array] | None:
        """Return the state and its covariance, once there is one. For a pose that is map←base."""
        return self.agent.stated()

    def reset(self) -> None:
        """Forget the estimate, the measurements and the saved state."""
        self._forget()
        self.persistence.clear()

    def diagnostics(self) -> dict[str, object]:
        """Return what the front end adds to /diagnostics."""
        found: dict[str, object] = {"rejected readings": ", ".join(self.front_end.rejected())}
        if self._pose:
            found["rejected lately"] = ", ".join(sorted(self._rejected_at))
            found["unmatched readings"] = self._poses.matcher.unmatched
            found |= self.intake.diagnostics() | as_diagnostics(self.calibration())
        bias = self.range_bias().items()
        return found | {f"range {name.replace('_', ' ')}": round(x, 4) for name, x in bias}

    def range_bias(self) -> dict[str, float]:
        """Return by how much the radios read long, if this node's ranges have told."""
        return self._pose.tracker.range_bias() if self._pose else {}

    def _forget(self) -> None:
        self.agent.reset()
        if self.intake.targets:
            self.intake.targets.reset()

    def calibration(self) -> dict[str, dict[str, Any]]:
        """Return what `calibrate` has found so far, by part."""
        return self._poses.calibrator.report() if self._pose else {}

    def _resume(self) -> Persistence:
        """Open the saved state. A robot's replaces `initial_pose`, if its odometry agrees."""
        path = self.values["state_file"]
        if not self.values["odometry_topic"]:
            self._set_initial_pose()
            return Persistence(path, self.agent, self.note)
        robot = RobotPersistence(path, self.agent, self.note, self._poses)

        def start(odometry: Array) -> None:
            if not robot.resume(odometry):
                self._set_initial_pose()

        self.intake.wheels.on_first, self.intake.wheels.on_loop = start, self._start_afresh
        return robot

    def _start_afresh(self, seconds: float) -> None:
        self.agent.reset()
        self._set_initial_pose()
        self.note(f"started afresh: time went back by {seconds:.0f} s, as when a bag loops")

    def _set_initial_pose(self) -> None:
        if self.values["initial_pose"]:
            pose = spatial_pose(self.values["initial_pose"])
            self._poses.set_initial_pose(RelativePose.of(pose, sigma=self.values["initial_sigma"]))

    def _find_marker(self) -> None:
        if self.values["marker_frame"]:
            try:
                marker = self.intake.frames.in_base(self.values["marker_frame"])
                self._poses.set_marker(SPACE.identity() if marker is None else marker)
                if self._unknown_marker and self._pose:  # Its first packet needs the marker.
                    self._pose.refresh_motion()
                self._unknown_marker = ""
            except UnknownFrame as error:
                self._unknown_marker = f"hidden from its neighbours: marker_frame is an {error}"

    def _judge(self, remarks: Iterable[str]) -> Verdict:
        moves = self._poses.restless.findings(self.agent.seconds) if self._pose else []
        # An anchor stays right, and a node that takes only `Reading`s follows the newest.
        sees = any(self.values[each] for each in ("sighting_topics", "tag_frames", "marker_ids"))
        is_misled = sees and self.agent.settings.fixed is None
        verdict = judge(
            self.agent,
            self.estimate() is not None,
            self.values["expect_anchor"] or knows_map(self.values),
            [fault for find in self.fault_finders for fault in find()] + moves * is_misled,
            [*remarks, *self._warnings(), *moves],
        )
        verdict = verdict._replace(notes=(*verdict.notes, *self.intake.notes()))
        return Verdict(*(tuple(filter(None, map(self._explain, texts))) for texts in verdict))

    def _explain(self, text: str) -> str:
        if text != NO_READINGS:
            return text
        return "; ".join(f"{text} on {self.describe(s)}" for s in self.inputs if s.expected)

    def _warnings(self) -> list[str]:
        now = self._clock()
        self._notes = {note: at for note, at in self._notes.items() if now - at < NOTE_LIFETIME}
        self._rejected_at = {n: at for n, at in self._rejected_at.items() if now - at < RECENT}
        found = [*self._notes, *(self.mapper.warnings() if self.mapper else ())]
        if self.intake.mistimed > self._unmatched:
            self._unmatched, self._unmatched_at = self.intake.mistimed, now
        going_on = now - self._unmatched_at < UNMATCHED_GAP
        found += self._unmatched_run.lasting([UNMATCHED] * going_on, now)
        if now - self._started_at > self.values["timeout"]:
            found += filter(None, [self._unknown_marker, *self.intake.warnings()])
            found += self._pose.tracker.findings.warnings if self._pose else ()
            if self.intake.odometry is None:
                odometry = (each for each in self.inputs if each.role is Role.ODOMETRY)
                found += (f"no odometry on {each.name}" for each in odometry)
        return found
