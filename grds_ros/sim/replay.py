"""Play recorded messages through a fleet's estimators and supervisor, with no ROS."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import Fleet, Member
from grds_ros.config.names import resolve
from grds_ros.estimator.calibration import Report
from grds_ros.estimator.frame_claims import Claim, claims_of, conflicts
from grds_ros.estimator.inputs import Input
from grds_ros.estimator.landmark_map import LandmarkMap, whole_map
from grds_ros.geometry.spaces import Array
from grds_ros.io.bags import Bag, Recorded
from grds_ros.io.replay_log import Causes
from grds_ros.io.text import PathLike
from grds_ros.sensors import definitions_of
from grds_ros.sim.fleet_runner import FleetRunner
from grds_ros.sim.network import Faults

LONGEST_SILENCE = 60.0
"""Seconds without any message that are ticked through. The rest of such a gap is skipped: a bag
that was recorded on simulated time may hold one message at time 0, and the next 50 years later."""
ROUNDING = 1e-6
"""Seconds. A message so soon after a tick is on time: doubles hold a date no better."""

Message = tuple[float, str, str, Any]
"""When it arrives, its topic's full name, its type's name, and the message: see `Recorded`."""


class Held(NamedTuple):
    """What a node tells its users. For a pose: map←base, and a covariance on the base's axes."""

    state: Array
    covariance: Array


class Outcome(NamedTuple):
    """How each node stands, by id."""

    estimates: dict[str, Held]
    """Only of the nodes that have one."""
    healthy: dict[str, bool]
    warnings: dict[str, list[str]]
    notes: dict[str, list[str]]
    """What is no fault, or has been made up for, such as a clock's offset."""
    range_bias: Mapping[str, dict[str, float]] = {}
    """The radios' offset and scale, as each node that ranges has them."""
    targets: Mapping[str, tuple[float, Held]] = {}
    """The stamp and the pose that were last published of each, in SE(3)."""
    landmarks: LandmarkMap = {}
    """Those that are given, and those of the fullest map that a node has."""
    calibration: Mapping[str, Report] = {}
    """Of each node that has `calibrate`."""


class Replay:
    """A fleet that is fed from topics, as its live nodes are."""

    def __init__(
        self,
        fleet: Fleet,
        faults: Faults | None = None,
        seed: int = 0,
        recorded: Iterable[str] = (),
    ) -> None:
        """`recorded` names the recording's topics, if they are known before they are played."""
        self._recorded = set(recorded)
        self._conflicts: dict[str, list[str]] = {}
        self._conflicts_at = -1
        self.runner = FleetRunner(fleet, faults, seed)
        self.inputs = {name: each.inputs for name, each in self.runner.estimators.items()}
        self._readers: defaultdict[str, list[tuple[str, Input]]] = defaultdict(list)
        self._time = 0.0
        for name, inputs in self.inputs.items():
            estimator = self.runner.estimators[name]
            estimator.intake.time_arrivals(partial(self._clock_of, name))
            estimator.fault_finders.append(partial(self._frame_faults, name))
            for source in inputs:
                self._readers[source.name].append((name, source))

    def reads(self, topic: str, type_name: str) -> bool:
        """Return whether any node takes such messages."""
        return any(source.takes(type_name) for _, source in self._readers.get(topic, ()))

    def play(self, messages: Iterable[Message]) -> Iterator[float]:
        """Deliver each message at its time, between ticks. Yield the time after each tick."""
        for now, due in ticks_of(messages, self.runner.period):
            for message in due:
                self.deliver(message)
            self._time = now
            self.runner.step(now)
            yield now

    def deliver(self, recorded: Message) -> None:
        """Hand a message to all who subscribe to it."""
        self._time, topic, type_name, message = recorded
        self._recorded.add(topic)
        for name, source in self._readers.get(topic, ()):
            if source.takes(type_name):
                self.runner.estimators[name].intake.receive(source, type_name, message)

    def estimates(self) -> dict[str, Held]:
        """Return the estimates that are held now."""
        found = ((name, each.estimate()) for name, each in self.runner.estimators.items())
        return {name: Held(*held) for name, held in found if held}

    def targets(self) -> dict[str, tuple[float, Held]]:
        """Return each target's latest stamp and pose."""
        ends = filter(None, (each.intake.targets for each in self.runner.estimators.values()))
        found = sorted(
            (item for end in ends for item in end.located.items()), key=lambda x: x[1].stamp
        )
        return {name: (stamp, Held(*held)) for name, (stamp, *held) in found}

    def causes(self) -> Causes:
        """Return why each node is unhealthy now."""
        return self.runner.causes()

    def outcome(self) -> Outcome:
        """Return how the nodes stand now."""
        verdicts = {name: each.verdict for name, each in self.runner.estimators.items()}
        healthy = {name: verdict.healthy for name, verdict in verdicts.items()}
        warnings = {name: verdict.complaints for name, verdict in verdicts.items()}
        notes = {name: list(verdict.notes) for name, verdict in verdicts.items()}
        biases = {name: each.range_bias() for name, each in self.runner.estimators.items()}
        biases = {name: bias for name, bias in biases.items() if bias}
        found = {name: each.calibration() for name, each in self.runner.estimators.items()}
        found = {name: report for name, report in found.items() if report}
        mappers = (each.mapper for each in self.runner.estimators.values() if each.mapper)
        landmarks = whole_map(self.runner.fleet, (each.landmarks() for each in mappers))
        return Outcome(
            self.estimates(), healthy, warnings, notes, biases, self.targets(), landmarks, found
        )

    def doubts(self) -> list[str]:
        """Describe a conflict on TF that a live fleet would have, if its TF is not remapped."""
        texts = (
            f"on live nodes, {name} would be unhealthy: {text}"
            for name, own in conflicts(self._claims(certain=False)).items()
            for text in own
            if text not in self._frame_faults(name)
        )
        return list(islice(texts, 1))

    def _frame_faults(self, name: str) -> list[str]:
        if self._conflicts_at != self.runner.ticks:
            self._conflicts_at, self._conflicts = self.runner.ticks, conflicts(self._claims(True))
        return self._conflicts.get(name, [])

    def _claims(self, certain: bool) -> dict[str, list[Claim]]:
        found = {}
        for name, each in self.runner.estimators.items():
            if not certain or shares_tf(
                self.runner.fleet.members[name], self._recorded.__contains__
            ):
                frames = each.intake.frames
                found[name] = list(claims_of(each.values, each.inputs, frames.odom, frames.base))
        return found

    def _clock_of(self, name: str) -> float:
        return self._time + self.runner.hosts[name].clock_offset


def shares_tf(member: Member, is_recorded: Callable[[str], bool]) -> bool:
    """Return whether a node's frame names are known to be on its TF topic.

    Frames that only its odometry names, in a recording with no TF, may have been remapped.
    """
    values = member.parameters
    is_named = values["odom_frame"] or not values["odometry_topic"]
    return bool(is_named) or is_recorded(resolve(member.namespace, values["tf_topic"]))


def replay(
    fleet: Fleet,
    messages: Iterable[Message],
    on_tick: Callable[[float, Mapping[str, Held]], None] | None = None,
) -> Outcome:
    """Play any stream of messages. `on_tick` gets each tick's time and the estimates then held."""
    player = Replay(fleet)
    for now in player.play(messages):
        if on_tick:
            on_tick(now, player.estimates())
    return player.outcome()


def ticks_of(messages: Iterable[Message], period: float) -> Iterator[tuple[float, list[Recorded]]]:
    """Yield each tick's time with the messages since the last, from the first message's time on.

    If the messages' times jump back, as when a bag is played in a loop, the ticks do too.
    """
    start, ticks = math.inf, 0
    due: list[Recorded] = []
    for message in map(Recorded._make, messages):
        silent_until = start + ticks * period + LONGEST_SILENCE
        while start + ticks * period < min(message.time - ROUNDING, silent_until):
            yield start + ticks * period, due
            ticks, due = ticks + 1, []
        if not -2 * period <= message.time - (start + ticks * period) <= ROUNDING:
            if due:
                yield start + ticks * period, due
            start, ticks, due = message.time, 0, []
        due.append(message)
    if due:
        yield start + ticks * period, due


def open_bag(path: PathLike) -> Bag:
    """Open a bag, with the definitions of our own messages at hand."""
    return Bag(path, _definitions)


def _definitions(type_name: str) -> dict[str, str]:
    package, _, kind = type_name.split("/")
    file = share_folder("msg") / f"{kind}.msg"
    if package == "grds_ros" and file.is_file():
        return {type_name: file.read_text()}
    return definitions_of(type_name)
