"""The least-squares problem that one frame of a scene's fixed cameras poses."""

from grds_ros.config.parameters import anchor_of
from grds_ros.errors import InputError
from grds_ros.geometry.checks import landmark_pose
from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.graph.problem import Problem
from grds_ros.graph.readings import Anchor, Reading
from grds_ros.sim.scene.detections import Detections
from grds_ros.sim.scene.layout import Scene

_ADVICE = "give the nodes `sees`, the neighbours that each is expected to measure"


def scene_problem(scene: Scene) -> Problem:
    """Return an exact reading of all that is in view. Landmarks are fixed anchors."""
    fleet, space, detections = scene.fleet, scene.space, Detections(scene)
    if scene.robots:
        raise InputError(f"{fleet.path}: the links of robots change as they move: {_ADVICE}")
    readings = []
    for detection in detections.exact({}):
        source, target = detection.channel.source, detection.channel.target
        seen = detections.measurement(detection)
        if target is None or not seen.is_complete:
            raise InputError(
                f"{fleet.path}: {source!r} has detections that are no relative poses: {_ADVICE}"
            )
        marker = scene.devices[target].marker if target in scene.devices else None
        seen = seen.mounted(scene.devices[source].mount, marker).in_space(space)
        readings.append(Reading(source, target, seen.value, pseudo_inverse(seen.information)))
    if not readings:
        raise InputError(f"{fleet.path}: no camera has anything in view")
    linked = {name for reading in readings for name in (reading.source, reading.target)}
    anchors = [
        *(anchor_of(member.parameters) for member in fleet.members.values()),
        *(Anchor(name, space.from_ros(landmark_pose(at))) for name, at in fleet.landmarks.items()),
    ]
    return Problem.of(readings, [each for each in anchors if each and each.node in linked], space)
