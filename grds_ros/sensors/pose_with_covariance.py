"""geometry_msgs/PoseWithCovarianceStamped."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from grds_ros.measurements.base import Measurement
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.sensors.base import Context, Detection, numbers_of, stamped, usable

NO_ANGLE = 100.0
"""An orientation with such variances is a placeholder, which must not turn the position's error."""

_UNTURNED = [0.0, 0.0, 0.0, 1.0]


def detections(message: Any, context: Context) -> Iterator[Detection]:
    yield stamped(measurement_of(message.pose, context), message.header)


def measurement_of(given: Any, context: Context) -> Measurement:
    """Return a geometry_msgs/PoseWithCovariance as a pose, or as a point if it has no angles."""
    pose = numbers_of(given.pose.position, given.pose.orientation)
    covariance = np.array(given.covariance, dtype=float)
    stated = covariance[::7].copy()
    covariance[::7] = usable(stated, context.pose_variances())
    if covariance[21::7].min() >= NO_ANGLE:
        return RelativePoint.of(pose[:3], covariance.reshape(6, 6)[:3, :3])
    measurement = RelativePose.of(pose, covariance)
    # A satellite fix comes with variances of position, and its orientation left untouched.
    if context.absolute and stated[:3].any() and not stated[3:].any() and pose[3:] == _UNTURNED:
        return measurement.without_orientation()
    return measurement
