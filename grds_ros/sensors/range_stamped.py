"""RangeStamped, of the uwb_msgs and uwb_ros packages: one exchange between two named radios."""

from collections.abc import Iterator
from typing import Any

from grds_ros.sensors.base import Context, Detection, stamped
from grds_ros.sensors.markers import identify
from grds_ros.sensors.range import at_antenna, radio_range

DEFINITIONS = {
    "RangeStamped": "std_msgs/Header header\nfloat32 range\nuint64 from_id\nuint64 to_id\n"
    "float32 covariance\nuint64 tx1\nuint64 rx1\nuint64 tx2\nuint64 rx2\nuint64 tx3\nuint64 rx3\n"
    "float32 power1\nfloat32 power2"
}


def detections(message: Any, context: Context) -> Iterator[Detection]:
    """A node that marker_ids gives no radio is the one that asked: `from_id`."""
    own = context.parameters["id"]
    asker, answerer = (context.markers.get(str(end)) for end in (message.from_id, message.to_id))
    if answerer == own:
        other = message.from_id
    elif asker == own or (asker is None and own not in context.markers.values()):
        other = message.to_id
    else:
        return  # Two other radios, on a topic that they share.
    if name := identify([other], context):
        for each in radio_range(message.range, context, getattr(message, "covariance", 0.0)):
            detection = stamped(each, message.header, context.owner(name))
            yield at_antenna(detection._replace(marker=name), context)
