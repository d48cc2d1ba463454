"""A listener that gathers how a live fleet stands, for `grds save`."""

from functools import partial
from typing import Any

from grds_ros.agent.guards import to_matrix
from grds_ros.config.fleet import Fleet
from grds_ros.config.names import resolve
from grds_ros.errors import InputError
from grds_ros.estimator.landmark_map import is_mapping, whole_map
from grds_ros.geometry.checks import to_state
from grds_ros.msg import Estimate
from grds_ros.ros.maps import MapListener
from grds_ros.ros.trials.watcher import Watcher
from grds_ros.ros.wire import best_effort
from grds_ros.sim.replay import Held, Outcome


class Harvester(Watcher):
    """Keeps the maps and the estimates too."""

    def __init__(self, fleet: Fleet, **node_options: Any) -> None:
        super().__init__(fleet.name, **node_options)
        self._fleet, self.maps = fleet, MapListener(self, fleet).maps
        self._held: dict[str, Held] = {}
        for name, member in fleet.members.items():
            topic = resolve(member.namespace, "estimate")
            self.create_subscription(Estimate, topic, partial(self._keep, name), best_effort(1))

    def has_all(self) -> bool:
        """Return whether all is here that the nodes which were heard have to give."""
        heard = self.statuses.keys() & self._fleet.members.keys()
        has_maps = not is_mapping(self._fleet) or heard <= self.maps.keys()
        placed = {name for name in heard if self.statuses[name].healthy}
        return self.has_heard_all() and has_maps and placed <= self._held.keys()

    def outcome(self) -> Outcome:
        """Return how the fleet stands. A node that was not heard is not healthy."""
        fleet, statuses = self._fleet, self.statuses
        for name, status in statuses.items():
            if status.space != fleet.space.name:
                raise InputError(
                    f"{fleet.path} has the state {fleet.space.name}, but the live node"
                    f" {name!r:.60} has {status.space:.20}"
                )
        healthy = {name: name in statuses and statuses[name].healthy for name in fleet.members}
        return Outcome(self._held, healthy, {}, {}, landmarks=whole_map(fleet, self.maps.values()))

    def _keep(self, name: str, message: Estimate) -> None:
        space = self._fleet.space
        try:
            state = to_state(space, "the estimate", message.value)
            self._held[name] = Held(state, to_matrix(space, "the covariance", message.covariance))
        except InputError:  # It is then left out, with a warning, as if it had none.
            self._held.pop(name, None)
