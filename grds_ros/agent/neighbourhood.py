"""What a node with a pose makes of its neighbours' broadcasts."""

from collections.abc import Collection, Mapping
from functools import lru_cache

from grds_ros.agent.guards import Heard
from grds_ros.agent.messages import Broadcast
from grds_ros.frontend.poses.front_end import PoseFrontEnd
from grds_ros.graph.ids import key_of
from grds_ros.smoother.calibration import Advice, Mountings
from grds_ros.smoother.summary import Draws, Neighbour, Summary, Tag

_summary, _draws = lru_cache(maxsize=64)(Summary), lru_cache(maxsize=64)(Draws)
"""In a replay, or a process of many nodes, each has many readers."""


class Neighbourhood:
    """Each field is read only when it has changed."""

    def __init__(self, front_end: PoseFrontEnd, name: str) -> None:
        self._front_end, self._key = front_end, key_of(name)
        self._readings = front_end.smoother.readings
        self._boots: dict[str, int] = {}
        self._summaries: dict[str, Summary] = {}
        self._draws: dict[str, Draws] = {}
        self._whole: dict[str, Neighbour] = {}

    def hear(self, heard: Heard, last: Broadcast | None, seconds: float) -> None:
        """Take a broadcast, or raise InputError."""
        message, space = heard.message, self._front_end.space
        peer = message.id
        if self._boots.get(peer) != message.boot:
            self._forget(peer)
            self._boots[peer], last = message.boot, None
        if last is None or last.motion is not message.motion:
            self._front_end.matcher.hear(peer, message.motion)
        if message.window and (last is None or last.window is not message.window):
            self._summaries[peer] = _summary(space, tuple(message.window))
        if message.draws and (last is None or last.draws is not message.draws):
            self._draws[peer] = _draws(space, tuple(message.draws))
        if last is None or last.readings is not message.readings:
            self._readings.hear(peer, message.readings, seconds)
        summary, draws, round_ = (
            self._summaries.get(peer),
            self._draws.get(peer),
            heard.safe_round(),
        )
        whole = self._whole.get(peer)
        # After a loss its fields may be of different moments. The last that matched then stay.
        if (
            summary
            and draws
            and round_
            and summary.tag == draws.tag == Tag.of(message.frame, *summary.tag[1:])
        ):
            head = summary.head if summary.has_keyframes else round_.estimate
            if (
                whole is None
                or whole.summary is not summary
                or whole.draws is not draws
                or whole.head is not head
            ):
                told = Mountings.decode(space, message.mountings) if message.mountings else None
                advice = whole and whole.advice
                if message.advice and message.advice[0] == self._key:
                    advice = Advice.decode(space, message.advice[1:])
                self._whole[peer] = Neighbour(message.frame, summary, draws, head, told, advice)
        elif whole and whole.frame != message.frame:
            del self._whole[peer]

    def placed(self, alive: Mapping[str, Heard]) -> dict[str, Neighbour]:
        """Return the neighbours that have a pose, and hear this node."""
        return {p: n for p, n in self._whole.items() if p in alive and alive[p].place is not None}

    def acknowledged(self, alive: Mapping[str, Heard]) -> dict[str, float]:
        """Return the last of this node's readings that each neighbour has got."""
        found = {}
        for peer, heard in alive.items():
            if heard.place is not None:
                pairs = heard.message.received
                found[peer] = dict(zip(pairs[::2], pairs[1::2], strict=False)).get(self._key, 0.0)
        return found

    def received(self) -> list[float]:
        """Return this node's own acknowledgements, as pairs of a key and a serial number."""
        return [
            x for peer, serial in self._readings.received.items() for x in (key_of(peer), serial)
        ]

    def keep(self, listening: Collection[str]) -> None:
        """Forget the neighbours that this node no longer listens to."""
        for peer in self._boots.keys() - listening:
            self._forget(peer)

    def _forget(self, peer: str) -> None:
        for held in self._boots, self._summaries, self._draws, self._whole, self._readings.received:
            held.pop(peer, None)
        self._readings.forget([s.peer == peer and s.incoming for s in self._readings.sources])
