"""One node of the fleet, as a state machine: messages and time in, messages out."""

import math
import secrets
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from grds_ros.agent.block import Block, LocalStep, Own, Rest, Terms, gather
from grds_ros.agent.broadcast import round_fields
from grds_ros.agent.declaration import Declaration
from grds_ros.agent.guards import Heard, Round, decode
from grds_ros.agent.health import Health
from grds_ros.agent.heartbeat import AnchorHeartbeat
from grds_ros.agent.lockstep import EpochEnded, Lockstep
from grds_ros.agent.messages import STATUS_PERIOD, Broadcast, Plan, Status
from grds_ros.agent.packets import is_from, unpack
from grds_ros.agent.peers import Peers
from grds_ros.agent.regime import Regime
from grds_ros.agent.settings import Settings
from grds_ros.agent.transmitter import Transmitter
from grds_ros.agent.uncertainty import covariance_bound
from grds_ros.errors import InputError, Refused
from grds_ros.frontend.base import FrontEnd, View
from grds_ros.frontend.clock import SteadyClock
from grds_ros.geometry.spaces import Array
from grds_ros.graph.frames import ANCHORS_FRAME, NO_FRAME, Frame
from grds_ros.graph.update import update

COVARIANCE_PERIOD = 0.25
"""Seconds between two computations of the covariance, which costs several updates."""
EARLY_STATUSES = 8
"""How many statuses in a row may go out early, with news. More are allowed as time passes."""


class Output(NamedTuple):
    """What to send after a tick."""

    broadcast: Broadcast | None
    """None while the node hides from its neighbours."""
    calls: list[str]
    """Peers that this node senses but that do not hear it yet: each is sent a hello."""
    status: Status | None
    packet: bytes | None = None
    """What the neighbours lack of the broadcast, or None if the node is quiet."""


class Agent:
    """Runs freely on the newest data, or in lockstep while a plan holds."""

    def __init__(
        self,
        settings: Settings,
        front_end: FrontEnd,
        boot: int | None = None,
        block: Block | None = None,
    ) -> None:
        self.settings = settings
        self.front_end = front_end
        self.boot = boot or 2 + secrets.randbits(62)
        """Tells this life of the node from its others, and names a frame that it founds."""
        self.block = block or Block(settings.space)
        self.variables: Array | None = None
        """All of the block."""
        self.estimate: Array | None = None
        """Its separator: the state that neighbours measure."""
        self.covariance = np.zeros((settings.space.dim,) * 2)
        """For a vector it is an upper bound, on which neighbours build theirs."""
        self.terms: Terms | None = None
        """The factors that the covariance was last computed from."""
        self.doubted = False
        """Whether the estimator around it is unhealthy, which neighbours are told."""
        self.frame = Frame()
        self.regime = Regime()
        self.peers = Peers(settings, on_evict=front_end.forget)
        self.health = Health(settings)
        self.transmitter = Transmitter(settings)
        self.manual = False
        """Whether a user has set the gain."""
        self._first_gain = settings.q
        self._space = settings.space
        self._clock = SteadyClock(longest_step=settings.timeout / 2)
        self._heartbeat = AnchorHeartbeat(settings.timeout)
        self._declaration = Declaration(settings.space)
        self._local: LocalStep | None = None
        self._rest = Rest()
        self._own = Own({}, None)
        self._bounded: object = None
        self._sequence = 0
        self._held = False
        self._frameless_at = math.inf
        self._status_due = self._covariance_due = 0.0
        self._reported: object = None
        self._early, self._early_rate = float(EARLY_STATUSES), 0.5

    @property
    def seconds(self) -> float:
        """The time of the ticks since the first. It never goes back or leaps."""
        return self._clock.seconds

    @property
    def anchored(self) -> bool:
        """Whether an anchor is still within reach, over any number of links."""
        return self._heartbeat.anchored

    @property
    def is_new(self) -> bool:
        """Whether the estimate is yet to be confirmed. Neighbours are told."""
        return False

    def stated(self) -> tuple[Array, Array] | None:
        """Return what users are told, once there is an estimate: a state and its covariance."""
        return None if self.estimate is None else (self.estimate, self.covariance)

    def keeps_map(self) -> bool:
        """Return whether the estimate and its covariance stay true with no anchor in reach."""
        return False

    def admit(self, peer: str | None) -> None:
        """Announce a reading of `peer`, or of no node, before `front_end` gets it; or raise."""
        if peer is not None:
            self.peers.admit(peer, self._clock.seconds)
        self.health.reading_at = self._clock.seconds

    def drop(self, error: InputError, sender: str) -> None:
        """Count a message that was refused."""
        self.health.drops.note(error, sender, self._clock.seconds)

    def hello(self, peer: str) -> None:
        """Start to listen to a node that senses this one."""
        try:
            self.peers.admit(peer, self._clock.seconds)
            self.transmitter.start_over()
        except Refused as error:
            self.drop(error, repr(peer[:40]))

    def receive_packet(self, sender: str, data: bytes) -> None:
        """Take a packet from the topic of `sender`. A bad one is counted, and changes nothing."""
        if sender == self.settings.id:
            if not is_from(data, self.boot):
                self.health.namesake_at = self._clock.seconds
            return
        last = self.peers.alive.get(sender)
        try:
            packet = unpack(data, last.message if last else None)
            if packet and packet.broadcast.id != sender:
                raise Refused("bad id", f"it calls itself {packet.broadcast.id!r:.60}")
        except InputError as error:
            self.drop(error, repr(sender[:40]))
            return
        if packet is None:
            # The sender thinks that this node holds more. Our packet will tell it otherwise, but
            # only a whole one is sure to be understood.
            self.transmitter.start_over()
            return
        self.receive(packet.broadcast)
        if (heard := self.peers.alive.get(sender)) is not last and heard:
            self.transmitter.hear(packet, heard.place)

    def receive(self, message: Broadcast) -> None:
        """Take a whole broadcast. A bad one is counted, and changes nothing."""
        seconds = self._clock.seconds
        if message.id == self.settings.id:
            if message.boot != self.boot:
                self.health.namesake_at = seconds
            return
        try:
            if not self.peers.is_news(message, seconds):
                return
            last = self.peers.alive.get(message.id)
            heard = decode(message, self._space, self.settings.id, last)
            lockstep = self.regime.lockstep
            in_epoch = message.lockstep and message.epoch == self.regime.epoch
            if lockstep and in_epoch and message.round > lockstep.round + 1:
                raise Refused("from the future", f"round {message.round}")
            self._hear(heard, last)
            self.peers.store(heard, seconds)
        except InputError as error:
            self.drop(error, repr(message.id[:40]))

    def accept(self, plan: Plan) -> None:
        """Take the supervisor's plan for an epoch, or raise InputError with the reason."""
        if self.manual:
            raise InputError("q was set by hand")
        self.regime.accept(plan, 0 if self.estimate is None else self._declaration.revision)

    def set_gain(self, q: float) -> None:
        """Keep a gain that a user has set, whatever supervisors say. The first gain undoes that."""
        self.settings.q, self.manual = q, q != self._first_gain
        self.regime.leave(EpochEnded("q was set by hand"))

    def resume(self, estimate: Array, frame: Frame) -> None:
        """Go on from a saved estimate."""
        self.variables, self.estimate, self.frame = self.block.placed_at(estimate), estimate, frame

    def reset(self) -> None:
        """Forget the estimate and the readings, and start again from the neighbours."""
        self.regime.leave(EpochEnded("the node was reset"))
        self.front_end.forget()
        self.variables = self.estimate = self._local = None
        self.frame = Frame()

    def tick(self, now: float) -> Output:
        """Do one update."""
        elapsed = self._clock.advance(now)
        seconds = self._clock.seconds
        sensed = self.front_end.peers()
        self.peers.expire(sensed, seconds)
        view = self._advance(now, elapsed)
        self._sequence += 1
        status = self._status(sensed) if self._is_status_due(seconds, elapsed) else None
        calls = [peer for peer in sensed if not self.peers.hears_us(peer)]
        broadcast = self._broadcast(view, sensed)
        return Output(
            broadcast, calls, status, self.transmitter.send(broadcast, self.peers, seconds)
        )

    def _hear(self, heard: Heard, last: Heard | None) -> None:
        """Take what else a broadcast holds, or raise InputError."""

    def _advance(self, now: float, elapsed: float) -> View:
        """Take the readings, choose a frame, and step."""
        view = self.front_end.view(now)
        joined = self._joined(view)
        self._choose_frame(view, joined, elapsed)
        self._run(view, joined, self.settings.fixed is not None or view.prior is not None)
        return view

    def _joined(self, view: View) -> dict[str, Round]:
        """Return the peers with which messages pass both ways, and a reading one way at least."""
        return {
            peer: round_
            for peer, heard in self.peers.alive.items()
            if heard.place is not None
            and (round_ := heard.safe_round())
            and (round_.reading or peer in view.links)
        }

    def _run(self, view: View, joined: dict[str, Round], is_anchor: bool) -> None:
        """Do the paper's update, with those of the `joined` that are in this node's frame."""
        alive, seconds = self.peers.alive, self._clock.seconds
        linked = {p: alive[p] for p in sorted(joined) if alive[p].message.frame == self.frame.id}
        self._heartbeat.update(is_anchor, (heard.message for heard in linked.values()), seconds)
        self._own = Own({p: view.links[p] for p in linked if p in view.links}, view.prior)
        if self.variables is not None:
            self._update(self.variables, linked, {peer: joined[peer] for peer in linked})

    def _news(self) -> object:
        return self._declaration.revision, self.regime.epoch, self.regime.plan is None, self.manual

    def _is_status_due(self, seconds: float, elapsed: float) -> bool:
        """The supervisor waits for news of links and epochs, so that goes out at once."""
        news = self._news()
        self._early = min(self._early + elapsed * self._early_rate, EARLY_STATUSES)
        if seconds < self._status_due - 1e-6:
            if news == self._reported or self._early < 1:
                return False
            self._early -= 1
        self._status_due, self._reported = seconds + STATUS_PERIOD, news
        return True

    def _choose_frame(self, view: View, joined: dict[str, Round], elapsed: float) -> None:
        """Start from an anchor's value, or from a neighbour of a better frame and the reading."""
        frames = {
            peer: Frame(message.frame, message.frame_age)
            for peer in joined
            if (message := self.peers.alive[peer].message).frame != NO_FRAME
        }
        self._age_frame([self.peers.alive[peer].message for peer in joined], elapsed)
        others = [peer for peer, frame in frames.items() if frame.id != self.frame.id]
        best = max(others, key=lambda peer: frames[peer].rank(), default=None)
        if self.settings.fixed is not None:
            if self.estimate is not self.settings.fixed:
                self._jump(self.settings.fixed, Frame(ANCHORS_FRAME))
        elif view.prior and self.frame.id != ANCHORS_FRAME:
            self._jump(view.prior.value, Frame(ANCHORS_FRAME))
        elif best is not None and frames[best].rank() > self.frame.rank():
            estimate, reading = joined[best]
            offset = reading.value if reading else self._space.inverse(view.links[best].value)
            self._jump(self._space.compose(estimate, offset), frames[best])
        elif self._has_waited(
            any(map(self.peers.hears_us, view.links)), self.settings.timeout / 15
        ):
            self._jump(self._space.identity(), Frame(self.boot))

    def _age_frame(self, messages: Iterable[Broadcast], elapsed: float) -> None:
        if self.frame.id != NO_FRAME:
            ages = (message.frame_age for message in messages if message.frame == self.frame.id)
            self.frame = Frame(self.frame.id, max([self.frame.age + elapsed, *ages]))

    def _has_waited(self, is_linked: bool, patience: float) -> bool:
        """Return whether to found a frame, since no neighbour has offered one for some seconds.

        A node that is alone founds none, so that it takes the fleet's when it meets it.
        """
        seconds, waits = self._clock.seconds, is_linked and self.frame.id == NO_FRAME
        self._frameless_at = min(self._frameless_at, seconds) if waits else math.inf
        return seconds - self._frameless_at >= patience - 1e-6

    def _jump(self, estimate: Array, frame: Frame) -> None:
        self.regime.leave(EpochEnded("the node moved to another frame"))
        self.resume(estimate, frame)
        self._covariance_due = 0.0

    def _update(self, x: Array, linked: dict[str, Heard], rounds: dict[str, Round]) -> None:
        """Take one step of the block `x`: a round of the epoch, or else a free one."""
        seconds, own, estimate = self._clock.seconds, self._own, self.block.separator(x)
        links = [(peer, heard.message.boot, peer in own.links) for peer, heard in linked.items()]
        shape = self.frame.id, own.prior is None, links
        self._declaration.in_epoch = self.regime.plan is not None
        if self._declaration.update(shape, own, estimate, rounds, seconds):
            self.regime.leave(EpochEnded("links or weights changed"))
        try:
            self._follow_plan(x, linked)
        except EpochEnded as reason:
            self.regime.leave(reason)
        if not self.regime.lockstep and self.settings.fixed is None:
            terms = gather(self._space, own, rounds)
            self._local = terms and self.block.local_step(x, terms)
            if terms and self._local and self._may_step(x, terms, self._local):
                self._move(
                    update(self.block.space, x, x, self._local.step, self.settings.q, (1, 0))
                )
        self._update_covariance(estimate, linked, rounds)

    def _update_covariance(
        self, x: Array, linked: dict[str, Heard], rounds: dict[str, Round]
    ) -> None:
        if self._clock.seconds < self._covariance_due:
            return
        self._covariance_due = self._clock.seconds + COVARIANCE_PERIOD
        self.terms = gather(self._space, self._own, rounds)
        bound = self._bound(x, linked, rounds)
        # Around a loop, the last digits would go on changing and keep the radio busy.
        if np.abs(bound - self.covariance).max() > 1e-9 * bound.diagonal().min():
            self.covariance = bound

    def _may_step(self, x: Array, terms: Terms, local: LocalStep) -> bool:
        """A step that is only rounding is not taken, so that the node comes to rest."""
        if self.settings.wait_for_epoch or self._held:
            return False
        return not self._rest.is_reached(x, terms, local, self.settings.tolerance)

    def _follow_plan(self, x: Array, linked: dict[str, Heard]) -> None:
        regime, plan, seconds = self.regime, self.regime.plan, self._clock.seconds
        if plan and regime.ready and regime.may_start(plan, linked):
            start = self.block.space.identity() if plan.cold and self.settings.fixed is None else x
            own = self._declaration.freeze(self._own)
            regime.lockstep = Lockstep(plan, self.settings, self.block, start, own, seconds)
        if regime.lockstep:
            regime.lockstep.advance(linked, self._own, seconds)
            self._move(regime.lockstep.checked)
            self._local = regime.lockstep.local

    def _move(self, x: Array) -> None:
        self.variables, self.estimate = x, self.block.separator(x)

    def _bound(self, x: Array, linked: dict[str, Heard], rounds: dict[str, Round]) -> Array:
        if self.settings.fixed is not None or self.frame.id == self.boot:
            return np.zeros_like(self.covariance)
        theirs = {
            p: heard.covariance for p, heard in linked.items() if heard.covariance is not None
        }
        inputs = self._declaration.revision, *(matrix.tobytes() for matrix in theirs.values())
        inputs += tuple(r.reading.information.tobytes() for r in rounds.values() if r.reading)
        if inputs == self._bounded:
            return self.covariance
        self._bounded = inputs
        return covariance_bound(self._space, x, self.terms, theirs)

    def _broadcast(self, view: View, sensed: Iterable[str]) -> Broadcast:
        lockstep = self.regime.lockstep
        return Broadcast(
            id=self.settings.id,
            boot=self.boot,
            sequence=self._sequence,
            space=self._space.name,
            frame=self.frame.id,
            frame_age=self.frame.age,
            heartbeat=self._heartbeat.count,
            anchor_hops=self._heartbeat.hops,
            reaches_anchor=self._heartbeat.reaches,
            anchored=self.anchored,
            epoch=self.regime.epoch,
            ready=self.regime.ready,
            lockstep=lockstep is not None,
            round=lockstep.round if lockstep else self.regime.depth,
            scale=lockstep.scale if lockstep else 0.0,
            busy=lockstep.busy if lockstep else 0,
            doubted=self.doubted,
            **self._payload(view, sensed),
        )

    def _payload(self, view: View, sensed: Iterable[str]) -> dict[str, Any]:
        """Return the fields of the broadcast that hold the estimate and the readings."""
        fields = self._round_fields(view, sensed, self.regime.lockstep)
        return fields | {"covariance": self.covariance.ravel().tolist()}

    def _round_fields(
        self, view: View, sensed: Iterable[str], lockstep: Lockstep | None
    ) -> dict[str, Any]:
        estimate = self._space.identity() if self.estimate is None else self.estimate
        return round_fields(estimate, view.links, sensed, self.peers.alive, lockstep, self.block)

    def _status(self, sensed: Iterable[str]) -> Status:
        declared, lockstep, health = self._declaration, self.regime.lockstep, self.health
        seconds, started = self._clock.seconds, self.estimate is not None
        readings = [*self._own.links.values(), self._own.prior]
        readings += [h.current.reading for h in self.peers.alive.values() if h.current]
        residual, stiffness = health.watch(self.estimate, self._local, readings, seconds)
        return Status(
            id=self.settings.id,
            address=self.settings.address,
            boot=self.boot,
            sequence=self._sequence,
            space=self._space.name,
            revision=declared.revision if started else 0,
            fixed=self.settings.fixed is not None,
            peers=declared.peers if started else [],
            weights=declared.weights if started else [],
            prior=declared.prior or [0.0] * self._space.dim**2,
            origin=declared.origin or self._space.identity().tolist(),
            epoch=self.regime.epoch,
            ready=self.regime.ready,
            lockstep=lockstep is not None,
            round=lockstep.checked_round if lockstep else 0,
            diverged=self.regime.diverged,
            q=lockstep.plan.q if lockstep else self.settings.q,
            residual=residual,
            stiffness=stiffness,
            converged=health.converged,
            anchored=self.anchored,
            readings=self.front_end.held(),
            reading_age=health.reading_age(seconds),
            dropped=health.drops.counts.total(),
            warnings=health.warnings(self.peers, sensed, seconds),
            manual=self.manual,
        )
