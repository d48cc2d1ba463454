"""The map as users see it: the given landmarks and the estimated ones, by id."""

from collections.abc import Iterable, Mapping

import numpy as np

from grds_ros.config.fleet import Fleet
from grds_ros.config.parameter import Values
from grds_ros.config.pose_parameters import covariances_of, landmarks_of
from grds_ros.frontend.poses.aligned import tilt_of
from grds_ros.geometry.names import PLANE, SPACE, space_named
from grds_ros.geometry.spaces import Array
from grds_ros.mapping.landmark import Landmark

LandmarkMap = Mapping[str, Landmark]


def given_map(values: Values) -> dict[str, Landmark]:
    """Return the landmarks that an estimator's parameters state exactly, with no covariance."""
    uncertain, dim = covariances_of(values), space_named(values["state"]).dim
    return {
        name: Landmark(place, np.zeros((dim if len(place) == SPACE.size else len(place),) * 2))
        for name, place in landmarks_of(values).items()
        if name not in uncertain
    }


def whole_map(fleet: Fleet, maps: Iterable[LandmarkMap]) -> dict[str, Landmark]:
    """Return a fleet's given landmarks, and those of the fullest of its nodes' maps.

    Maps are not mixed: those of nodes that do not hear each other may have different frames.
    """
    return given_map(next(iter(fleet.members.values())).parameters) | dict(fullest(maps))


def fullest(maps: Iterable[LandmarkMap]) -> LandmarkMap:
    """Return the map with the most landmarks, and of several such the surest."""

    def merit(each: LandmarkMap) -> tuple[int, float]:
        return len(each), -sum(landmark.covariance[:2, :2].trace() for landmark in each.values())

    return max(maps, key=merit, default={})


def is_mapping(fleet: Fleet) -> bool:
    """Return whether any of a fleet's nodes estimates landmarks."""
    return any(
        values["map_markers"]
        or values["landmark_covariances"]
        or len(values["landmarks"]) > len(fleet.landmarks)
        for values in (member.parameters for member in fleet.members.values())
    )


def state_of(landmark: Landmark, axes: int) -> Array:
    """Return a position, or a pose in the form of the nodes' states, of 2 or 3 `axes`."""
    place = landmark.place
    if axes == 3 or len(place) < SPACE.size:
        return place
    return PLANE.from_ros(SPACE.compose(place, SPACE.inverse(tilt_of(PLANE, place))))
