"""What the adapters of `detection_topics` share: from a marker's name to whose it is."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from grds_ros.config.markers import is_number
from grds_ros.errors import InputError
from grds_ros.measurements.base import Measurement
from grds_ros.measurements.pose import RelativePose
from grds_ros.sensors.base import Context, Detection, each_by_itself, numbers_of, stamped
from grds_ros.sensors.pose_with_covariance import measurement_of

MAX_UNKNOWN = 100
"""So many unknown markers are counted by name. A detector's false positives have no end."""
OTHERS = "others"


class Sighted(NamedTuple):
    """One marker in a message."""

    names: Sequence[object]
    """What `marker_ids` may call it, the most specific first."""
    pose: Any
    """sensor←marker, as a geometry_msgs/Pose or PoseWithCovariance."""
    header: Any
    """A std_msgs/Header: when, and in which sensor's frame."""


def of_markers(sighted: Iterable[Sighted], context: Context) -> Iterator[Detection | InputError]:
    """Yield a detection, or what is wrong with it, for each marker that `marker_ids` knows."""

    def detect(known: tuple[str, Sighted]) -> Detection:
        name, (_, pose, header) = known
        seen = stamped(_measurement(pose, context), header, context.owner(name))
        return seen._replace(marker=name)

    named = ((identify(each.names, context), each) for each in sighted)
    return each_by_itself((pair for pair in named if pair[0]), detect)


def identify(names: Sequence[object], context: Context) -> str:
    """Return the name under which `marker_ids` has another's marker, or else an empty text.

    With `map_markers`, any other goes by its number.
    """
    texts = [str(name) for name in names]
    for name in texts:
        if name in context.markers:
            return "" if context.markers[name] == context.parameters["id"] else name
    if context.parameters.get("map_markers"):
        for name in texts:
            if is_number(name) and name != context.parameters["id"]:
                return name
    unknown, name = context.unknown_markers, texts[0][:40] if texts else "unnamed"
    unknown[name if name in unknown or len(unknown) < MAX_UNKNOWN else OTHERS] += 1
    return ""


def own_or(header: Any, outer: Any) -> Any:
    """Return an item's header if the detector has filled it in, and else the message's."""
    has_stamp = header.stamp.sec or header.stamp.nanosec
    return header if header.frame_id and (has_stamp or not outer.frame_id) else outer


def _measurement(pose: Any, context: Context) -> Measurement:
    if hasattr(pose, "covariance"):
        return measurement_of(pose, context)
    return RelativePose.of(numbers_of(pose.position, pose.orientation), context.pose_variances())
