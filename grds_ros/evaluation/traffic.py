"""What a fleet sends, in IP bytes: forecast from its file, or counted on the runner."""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from grds_ros.agent.agent import Agent
from grds_ros.agent.correction import COLUMNS
from grds_ros.agent.corrector import PERIOD
from grds_ros.agent.messages import STATUS_PERIOD, Broadcast
from grds_ros.agent.packets import Packet, pack
from grds_ros.agent.pose_agent import CYCLE
from grds_ros.agent.settings import Settings
from grds_ros.agent.transmitter import KEEP_ALIVE
from grds_ros.bootstrap.wire_size import wire_size
from grds_ros.config.fleet import Fleet, Member
from grds_ros.config.names import resolve
from grds_ros.config.parameters import agent_settings
from grds_ros.evaluation.links import Links
from grds_ros.frontend.averaging import AveragingFrontEnd
from grds_ros.frontend.poses.odometry import SPACING, STRETCH
from grds_ros.geometry.spaces import Space
from grds_ros.sim.runner import Runner
from grds_ros.smoother.draws import DRAWS, KNOTS
from grds_ros.smoother.window import MAX_KEYFRAMES

HEADERS = 20 + 8 + 20 + 12 + 24 + 60
"""The bytes that IPv4, UDP, RTPS, its time stamp, its DATA and Fast DDS's own part add."""

HALF, SINGLE = 2.25, 4.25
"""The bytes of a compact number of each precision."""

SENT_TWICE = 2
"""A change is sent on its tick and on the next, during which its acknowledgement is on the way."""


class Traffic(NamedTuple):
    """One node's IP bytes a second: while the estimates change, and once they are at rest."""

    neighbours: int
    broadcast_bytes: int
    """The mean message while they change, without packet headers."""
    sent: int
    received: int
    sent_at_rest: int
    received_at_rest: int


def message_size(packet: bytes) -> int:
    """Return the bytes of the Packet message that holds some data, padded as RTPS pads it."""
    return 8 + len(packet) + -len(packet) % 4


def forecast_traffic(fleet: Fleet, links: Links) -> dict[str, Traffic]:
    """Count a packet to each neighbour, and the statuses to one supervisor."""
    sizes, busy, quiet = {}, {}, {}
    keys = "odometry_topic", "range_topics"
    moves = any(member.parameters[key] for member in fleet.members.values() for key in keys)
    for name, member in fleet.members.items():
        rate, timeout = member.parameters["rate"], member.parameters["timeout"]
        sizes[name], keep_alive = _packet_sizes(fleet, member, links)
        packets = rate
        if moves:
            packets, sizes[name] = _moving(fleet, member, links, keep_alive)
        busy[name] = (sizes[name] + HEADERS) * packets
        ticks = math.ceil(min(KEEP_ALIVE, timeout / 4) * rate - 1e-6)
        quiet[name] = (keep_alive + HEADERS) * rate / ticks
        if moves:  # It goes on even when all are parked.
            quiet[name] = busy[name]
    traffic = {}
    for name, peers in links.neighbours.items():
        statuses = (_status_size(fleet, fleet.members[name], peers) + HEADERS) / STATUS_PERIOD
        flows = (
            round(flow)
            for of in (busy, quiet)
            for flow in (len(peers) * of[name] + statuses, sum(of[peer] for peer in peers))
        )
        traffic[name] = Traffic(len(peers), round(sizes[name]), *flows)
    return traffic


def _packet_sizes(fleet: Fleet, member: Member, links: Links) -> tuple[float, int]:
    """Return the mean size of a node's messages while it works, and that of one at rest."""
    values, space, measured = member.parameters, fleet.space, len(links.measures[member.id])
    state, block = [0.0] * space.size, [0.0] * space.dim**2
    blank = Agent(Settings(member.id, space), AveragingFrontEnd(space)).tick(0.0).broadcast
    assert blank
    broadcast = blank._replace(
        previous_estimate=state,
        measured=measured,
        values=state * measured,
        information=block * measured,
    )
    packet = Packet(broadcast, False, [0] * len(links.neighbours[member.id]))

    def size(*names: str) -> int:
        return message_size(
            pack(packet, dict.fromkeys(map(Broadcast._fields.index, names), 0), 0, space.dim)
        )

    bare = size()
    is_fixed = agent_settings(values).fixed is not None
    working = size("round", *() if is_fixed else ("estimate", "previous_estimate"))
    return working + _draws_size(space, 1) * (not (space.linear or is_fixed)), bare


def _draws_size(space: Space, knots: int) -> float:
    return 8 * space.dim + HALF * DRAWS * space.dim * knots


def _moving(fleet: Fleet, member: Member, links: Links, bare: int) -> tuple[float, float]:
    """Return the packets a second, and their mean size, of a node in a fleet that moves."""
    space, rate, measured = fleet.space, member.parameters["rate"], len(links.measures[member.id])
    has_odometry, cycles = bool(member.parameters["odometry_topic"]), min(rate, 1 / CYCLE)
    older = (MAX_KEYFRAMES - 1) * (space.dim + 1) * HALF + STRETCH / SPACING * (
        2 + space.size
    ) * SINGLE
    each_cycle = (
        160 + 16 * space.size + has_odometry * older + 12 * len(links.neighbours[member.id])
    )
    reading = 60 + 3 * space.size * SINGLE + space.dim**2 * HALF
    # A correction takes about three rounds a node, and each link goes out until it has arrived.
    vector, rounds = space.dim * COLUMNS * SINGLE, min(3 * len(fleet.members), PERIOD * rate)
    correction = rounds * 2 * vector + SENT_TWICE * measured * (vector + 8 * space.dim**2)
    a_second = (
        cycles * each_cycle
        + min(rate, 0.5 / CYCLE) * _draws_size(space, KNOTS if has_odometry else 1)
        + measured * min(fleet.simulation["rate"], 10) * reading
        + correction / PERIOD
    )
    packets = min(rate, 2 * cycles + rounds / PERIOD)
    return packets, bare + a_second / packets


def _status_size(fleet: Fleet, member: Member, peers: list[str]) -> int:
    block, address = fleet.space.dim**2, resolve(member.namespace, "estimator")
    texts = {"id": member.id, "address": address, "space": fleet.space.name, "peers": peers}
    lengths = {"weights": len(peers) * block, "prior": block, "origin": fleet.space.size}
    return wire_size("NodeStatus", texts | {name: range(n) for name, n in lengths.items()})


class Counted(NamedTuple):
    """What one node sent a second."""

    bytes: float
    packets: float


def counted_traffic(
    runner: Runner, ticks: int, step: Callable[[], object] | None = None
) -> dict[str, Counted]:
    """Step a runner, and count each node's packets and statuses with their headers."""
    sizes: dict[str, list[int]] = {name: [] for name in runner.hosts}
    for _ in range(ticks):
        (step or runner.step)()
        listeners = Counter(peer for host in runner.hosts.values() for peer in host.listening)
        for name, host in runner.hosts.items():
            if host.output and host.output.packet:
                sizes[name] += [message_size(host.output.packet) + HEADERS] * listeners[name]
            if host.output and host.output.status:
                sizes[name].append(wire_size("NodeStatus", host.output.status._asdict()) + HEADERS)
    seconds = ticks * runner.period
    return {name: Counted(sum(sent) / seconds, len(sent) / seconds) for name, sent in sizes.items()}
