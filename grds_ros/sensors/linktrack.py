"""Nooploop's LinktrackNodeframe2, 3 and 5: one radio's ranges to all that it hears.

They have no header. Their `local_time` counts from the radio's start, so arrival serves as stamp.
"""

from collections.abc import Iterator
from typing import Any

from grds_ros.sensors.base import Context, Detection
from grds_ros.sensors.markers import identify
from grds_ros.sensors.range import radio_range

ROLES = {0: "N", 1: "A", 2: "T"}
"""Node, anchor and tag, as NLink numbers them. An anchor and a tag may have the same id."""

_FRAME = "uint8 role\n{} id\nuint32 local_time\nuint32 system_time\nfloat32 voltage\n"
_NODE = "uint8 role\n{} id\nfloat32 dis\nfloat32 fp_rssi\nfloat32 rx_rssi"
DEFINITIONS = {
    "LinktrackNodeframe2": _FRAME.format("uint8")
    + "float32[3] pos_3d\nfloat32[3] eop_3d\nfloat32[3] vel_3d\nfloat32[3] angle_3d\n"
    "float32[4] quaternion\nfloat32[3] imu_gyro_3d\nfloat32[3] imu_acc_3d\nLinktrackNode2[] nodes",
    "LinktrackNodeframe3": _FRAME.format("uint8") + "LinktrackNode2[] nodes",
    "LinktrackNodeframe5": _FRAME.format("uint32") + "LinktrackNode5[] nodes",
    "LinktrackNode2": _NODE.format("uint8"),
    "LinktrackNode5": _NODE.format("uint32"),
}


def detections(message: Any, context: Context) -> Iterator[Detection]:
    own = context.parameters["id"]
    senders = [context.markers[name] for name in _names(message) if name in context.markers]
    if senders and senders[0] != own and own in context.markers.values():
        return  # Another radio's frame, on a topic that they share.
    for node in message.nodes:
        if name := identify(_names(node), context):
            for each in radio_range(node.dis, context):
                yield Detection(each, 0.0, None, context.owner(name), marker=name)


def _names(radio: Any) -> list[str]:
    return [f"{ROLES.get(radio.role, '')}{radio.id}", str(radio.id)]
