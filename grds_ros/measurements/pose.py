"""The pose of a marker in a sensor's frame, as a fiducial detector gives it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from grds_ros.geometry.checks import to_pose
from grds_ros.geometry.linalg import marginal
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.noise import SIGMA, information_from, spatial_covariance
from grds_ros.measurements.point import RelativePoint


@dataclass(frozen=True, eq=False)
class RelativePose(Difference):
    """A difference in SE(3), whatever the state is, so optical frames need no special care."""

    of_marker = True

    @classmethod
    def of(
        cls, value: ArrayLike, covariance: ArrayLike = (), sigma: float = SIGMA
    ) -> "RelativePose":
        """Check sensor←marker, as (x, y, yaw) or (x, y, z, qx, qy, qz, qw).

        The covariance is on the sensor's axes, as in ROS: see `spatial_covariance` for its forms.
        Errors here are on the marker's own axes, so it is turned by the marker's rotation.
        """
        pose = to_pose(value)
        numbers = spatial_covariance(covariance, PLANE.ros_axes, SPACE.dim, sigma)
        turn = np.zeros((6, 6))
        turn[:3, :3] = turn[3:, 3:] = SPACE.rotation(pose)
        return cls(pose, turn.T @ information_from(numbers, SPACE.dim, sigma) @ turn)

    def in_space(self, space: PoseSpace) -> Difference:
        """In the plane, height, roll and pitch are marginalised: they need not be known."""
        if space == SPACE:
            return Difference(self.value, self.information)
        return Difference(space.from_ros(self.value), marginal(self.information, space.ros_axes))

    def without_orientation(self) -> RelativePoint:
        turn = SPACE.rotation(self.value)
        information = turn @ marginal(self.information, (0, 1, 2)) @ turn.T
        return RelativePoint(self.value[:3], information, np.zeros(3))
