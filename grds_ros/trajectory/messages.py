"""What a trajectory node broadcasts, and its bytes: a line of JSON, and then raw arrays.

The same bytes cross the simulated network and DDS, so the counted traffic is the real one.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grds_ros.errors import Refused
from grds_ros.geometry.checks import MAX_VALUE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.graph.ids import check_id
from grds_ros.trajectory.edges import Edges, Keys, Loss
from grds_ros.trajectory.tree import Entry
from grds_ros.trajectory.view import Frame, Subgraph, spring_edges

FORMAT = 1


class Offer(NamedTuple):
    """The closures with a neighbour that only the sender may know."""

    version: int
    first: int
    """How many the neighbour has acknowledged already."""
    closures: Edges
    keys: Keys
    """With `robust`, the sender's separators towards this neighbour, for it to screen with."""
    poses: Array


class Summary(NamedTuple):
    """The fleet on the sender's side of a link of the tree."""

    sweep: int
    restarted: bool
    """Whether it comes from a chordal start, which all nodes then take in this sweep."""
    graph: Subgraph
    same_closures: bool
    """Whether `closures` and `contacts` are those of the sweep before, and so do not travel."""


class Receipt(NamedTuple):
    """What the sender holds of one neighbour."""

    boot: int
    sequence: int
    closures: int
    offer: int
    sweep: int


class Broadcast(NamedTuple):
    """One tick's message. At rest it has only the first six fields."""

    id: str
    boot: int
    sequence: int
    epoch: str
    wanted: int
    """How many sweeps of this epoch some node needs."""
    receipts: Mapping[str, Receipt]
    table: Mapping[str, Entry]
    offers: Mapping[str, Offer]
    summaries: Mapping[str, Summary]


def encode(space: PoseSpace, message: Broadcast) -> bytes:
    """Return a broadcast's bytes."""
    out = _Writer(space)
    offers = {
        peer: [o.version, o.first, out.edges(o.closures), out.poses(o.keys, o.poses)]
        for peer, o in message.offers.items()
    }
    summaries = {peer: out.summary(summary) for peer, summary in message.summaries.items()}
    header = [FORMAT, space.name, *message[:7], offers, summaries]
    return b"".join([json.dumps(header, separators=(",", ":")).encode(), b"\n", *out.chunks])


def decode(space: PoseSpace, payload: bytes, receiver: str) -> Broadcast:
    """Return a broadcast, with only the parcels for `receiver`. Raise Refused if it is no good."""
    try:
        end = payload.index(b"\n")
        header = json.loads(payload[:end])
        if header[0] != FORMAT:
            raise Refused("other release", "a neighbour runs another release of grds_ros")
        if header[1] != space.name:
            raise Refused("other state", f"{header[2]!r} has {header[1]} poses, not {space.name}")
        return _Reader(space, memoryview(payload)[end + 1 :]).broadcast(receiver, *header[2:])
    except Refused:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as e:
        raise Refused("malformed", f"a broadcast is malformed: {e}") from None


class _Writer:
    """Each method adds arrays, and returns what the header must say to find them again."""

    def __init__(self, space: PoseSpace) -> None:
        self.chunks: list[bytes] = []
        self._size = 0
        self._rows, self._columns = np.triu_indices(space.dim)

    def put(self, array: NDArray, kind: str = "<f8") -> list[int]:
        self.chunks.append(array.astype(kind).tobytes())
        self._size += len(self.chunks[-1])
        return [self._size - len(self.chunks[-1]), len(array)]

    def triangles(self, matrices: Array) -> list[int]:
        return self.put(matrices[:, self._rows, self._columns])

    def poses(self, keys: Keys, poses: Array) -> list:
        return [self.put(keys, "<i8"), self.put(poses)]

    def edges(self, edges: Edges) -> list:
        ends, losses = self.put(edges.ends, "<i8"), self.put(edges.losses, "u1")
        return [ends, self.put(edges.values), self.triangles(edges.information), losses]

    def summary(self, summary: Summary) -> list:
        graph, closures = summary.graph, None
        pairs = self.put(np.searchsorted(graph.keys, graph.edges.ends), "<u4")
        springs = [pairs, self.triangles(graph.edges.information), self.put(graph.edges.forces)]
        if not summary.same_closures:
            closures = [self.edges(graph.closures), self.put(graph.contacts, "<i8")]
        poses = self.poses(graph.keys, graph.poses)
        return [*summary[:2], graph.members, graph.frame, poses, springs, closures]


class _Reader:
    """Undoes `_Writer`, and checks all that it reads."""

    def __init__(self, space: PoseSpace, body: memoryview) -> None:
        self._space, self._body = space, body

    def broadcast(self, receiver: str, *header: Any) -> Broadcast:
        name, boot, sequence, epoch, wanted, receipts, table, offers, summaries = header
        entries = {
            _name(robot): Entry(
                int(version),
                int(life),
                {_name(peer): int(strength) for peer, strength in links.items()},
                [list(map(_name, members)) for members in remembers],
            )
            for robot, (version, life, links, remembers) in table.items()
        }
        return Broadcast(
            _name(name),
            int(boot),
            int(sequence),
            str(epoch),
            int(wanted),
            {peer: Receipt(*map(int, row)) for peer, row in receipts.items() if peer == receiver},
            entries,
            {peer: self._offer(*row) for peer, row in offers.items() if peer == receiver},
            {peer: self._summary(*row) for peer, row in summaries.items() if peer == receiver},
        )

    def _take(self, where: list[int], *shape: int, kind: str = "<f8") -> NDArray:
        offset, rows = where
        array = np.frombuffer(self._body, kind, rows * int(np.prod(shape)), offset).copy()
        if not np.isfinite(array).all():
            raise ValueError("a number is not finite")
        return array.reshape(rows, *shape)

    def _states(self, where: list[int]) -> Array:
        states = self._take(where, self._space.size)
        if (np.abs(states) > MAX_VALUE).any():
            raise ValueError("a pose is out of range")
        return self._space.normalize(states) if len(states) else states

    def _information(self, where: list[int]) -> Array:
        dim = self._space.dim
        rows, columns = np.triu_indices(dim)
        triangles = self._take(where, len(rows))
        matrices = np.empty((len(triangles), dim, dim))
        matrices[:, rows, columns] = matrices[:, columns, rows] = triangles
        if not (np.einsum("kii->k", matrices) > 0).all():
            raise ValueError("an edge has no information")
        return matrices

    def _poses(self, keys_at: list[int], poses_at: list[int]) -> tuple[Keys, Array]:
        keys, poses = self._take(keys_at, kind="<i8"), self._states(poses_at)
        if len(keys) != len(poses) or (np.diff(keys) <= 0).any():
            raise ValueError("the keys do not match the poses")
        return keys, poses

    def _edges(self, ends: list, values: list, information: list, losses: list) -> Edges:
        edges = Edges(
            self._take(ends, 2, kind="<i8"),
            self._states(values),
            self._information(information),
            self._take(losses, kind="u1"),
            np.zeros((information[1], self._space.dim)),
        )
        if (edges.losses > Loss.TRUNCATED).any():
            raise ValueError("a loss is unknown")
        return _aligned(edges)

    def _offer(self, version: int, first: int, closures: list, poses: list) -> Offer:
        return Offer(int(version), int(first), self._edges(*closures), *self._poses(*poses))

    def _summary(self, *row: Any) -> Summary:
        sweep, restarted, members, (stamp, origin), poses_at, springs, closures_at = row
        space, (keys, poses) = self._space, self._poses(*poses_at)
        pairs = self._take(springs[0], 2, kind="<u4").astype(np.intp)
        loads = self._information(springs[1]), self._take(springs[2], space.dim)
        edges = _aligned(spring_edges(space, keys, poses, pairs, *loads))
        closures, contacts = Edges.empty(space), np.zeros((0, 2), dtype=np.int64)
        if closures_at is not None:
            closures = self._edges(*closures_at[0])
            contacts = self._take(closures_at[1], 2, kind="<i8")
        frame, names = Frame(float(stamp), int(origin)), tuple(map(_name, members))
        graph = Subgraph(names, frame, keys, poses, edges, closures, contacts)
        return Summary(int(sweep), bool(restarted), graph, closures_at is None)


def _aligned(edges: Edges) -> Edges:
    if len({len(array) for array in edges.arrays()}) > 1:
        raise ValueError("the arrays of some edges differ in length")
    return edges


def _name(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError("an id is not text")
    check_id(value)
    return value
