"""Which landmarks the cameras of a simulated fleet detect."""

from dataclasses import replace

from grds_ros.config.fleet import Fleet
from grds_ros.errors import InputError
from grds_ros.sim.scene.detections import Detections
from grds_ros.sim.scene.layout import scene_of
from grds_ros.viz.snapshot import Snapshot


class LandmarksInView:
    """No message between nodes says which landmarks a node sees. A simulation knows: this asks
    its camera model, at the true poses and without the dropouts.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._cameras: Detections | None = None
        if fleet.landmarks:
            try:
                self._scene = scene_of(fleet)
                self._cameras = Detections(self._scene)
            except InputError:  # A fleet of real devices, which cannot be simulated.
                pass

    def added_to(self, snapshot: Snapshot) -> Snapshot:
        """Return the snapshot with the detections of the nodes that are tied to the map.

        The truth of the others may have been moved into a frame of the fleet's own.
        """
        if self._cameras is None:
            return snapshot
        placed = {name: node for name, node in snapshot.nodes.items() if node.anchored}
        robots = {
            name: self._scene.space.to_ros(node.true_path[-1])
            for name, node in placed.items()
            if name in self._scene.robots and node.true_path is not None
        }
        seen = {(each.channel.source, each.channel.target) for each in self._cameras.exact(robots)}
        pairs = ((name, landmark) for name in placed for landmark in self._fleet.landmarks)
        return replace(snapshot, detections=[pair for pair in pairs if pair in seen])
