"""Lay out a node's estimate and readings as the flat fields of its broadcast."""

from collections.abc import Collection, Iterable, Mapping
from itertools import chain
from typing import Any

from grds_ros.agent.block import Block
from grds_ros.agent.lockstep import Lockstep
from grds_ros.geometry.spaces import Array
from grds_ros.measurements.difference import Difference


def round_fields(
    estimate: Array,
    readings: Mapping[str, Difference],
    sensed: Iterable[str],
    heard: Collection[str],
    lockstep: Lockstep | None,
    block: Block,
) -> dict[str, Any]:
    """Return the fields that hold peers, estimates and readings. `guards.decode` reads them."""
    links = {peer: factor for peer, factor in readings.items() if peer in heard}
    previous_estimate: list[float] = []
    previous_values: list[float] = []
    if lockstep:
        # Peers outside the epoch get their readings too: they may be about to link.
        estimate, earlier = block.separator(lockstep.x), links | dict(lockstep.previous_own.links)
        links |= lockstep.own.links
        previous_estimate = block.separator(lockstep.previous_x).tolist()
        previous_values = _flat(factor.value for factor in earlier.values())
    seen = dict.fromkeys(chain(links, (peer for peer in sensed if peer in heard)))
    return {
        "peers": list(dict.fromkeys(chain(seen, heard))),
        "measured": len(links),
        "sensed": len(seen),
        "estimate": estimate.tolist(),
        "values": _flat(factor.value for factor in links.values()),
        "information": _flat(factor.information for factor in links.values()),
        "previous_estimate": previous_estimate,
        "previous_values": previous_values,
    }


def _flat(arrays: Iterable[Array]) -> list[float]:
    return [number for array in arrays for number in array.ravel().tolist()]
