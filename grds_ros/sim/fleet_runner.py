"""The runner, with a whole estimator for each node of a fleet file."""

from grds_ros.config.fleet import Fleet
from grds_ros.config.names import resolve
from grds_ros.estimator.estimator import Estimator
from grds_ros.estimator.inputs import Input, Role
from grds_ros.estimator.intake import Observation
from grds_ros.io.replay_log import Causes
from grds_ros.sim.network import Faults
from grds_ros.sim.runner import Host, Runner
from grds_ros.supervisor.supervisor import Policy


class FleetRunner(Runner):
    """Starts every estimator and the supervisor. It ticks at the rate of the fastest node."""

    def __init__(self, fleet: Fleet, faults: Faults | None = None, seed: int = 0) -> None:
        fastest = max(member.parameters["rate"] for member in fleet.members.values())
        super().__init__(Policy.of(fleet.supervisor), faults, seed, 1 / fastest)
        self.fleet = fleet
        self.estimators: dict[str, Estimator] = {}
        for name in fleet.members:
            self.start(name)
        self.start_supervisor()

    def start(self, name: str) -> Host:
        """Start an estimator with no memory. It leaves the real device's `state_file` alone."""
        member = self.fleet.members[name]
        estimator = self.estimators[name] = Estimator(
            {**member.parameters, "state_file": ""},
            resolve(member.namespace, "estimator"),
            clock=lambda: self.ticks * self.period,
            boot=self.boot(),
        )
        host = self.add(estimator.agent, estimator.tick)
        host.channels = estimator.channels
        host.every = round(1 / (self.period * member.parameters["rate"]))
        return host

    def take(self, name: str, role: Role, observation: Observation, topic: str = "") -> None:
        """Give an estimator what a simulated sensor observed, with no message in between."""
        source = Input(role, topic, topic or "a sensor", ())
        self.estimators[name].intake.take(source, observation)

    def causes(self) -> Causes:
        """Return why each node is unhealthy now."""
        return {name: each.verdict.causes for name, each in self.estimators.items()}
