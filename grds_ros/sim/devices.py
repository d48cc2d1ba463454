"""Real agents with pose sensing, which talk only by messages over an in-process radio."""

import random

from grds_ros.core.errors import InputError
from grds_ros.core.poses import PoseSpace
from grds_ros.core.spaces import Array
from grds_ros.protocol.agent import Agent
from grds_ros.protocol.poses.sensing import PoseSensing
from grds_ros.protocol.poses.settings import PoseSettings
from grds_ros.protocol.poses.sightings import Sighting
from grds_ros.protocol.settings import Settings
from grds_ros.sim.radio import Faults, Radio


class Devices:
    """Cameras and robots that run freely, with no supervisor. The caller plays their sensors."""

    def __init__(self, space: PoseSpace, faults: Faults | None = None, seed: int = 0) -> None:
        self.space = space
        self.radio = Radio(faults or Faults(), seed)
        self.agents: dict[str, Agent] = {}
        self.sensing: dict[str, PoseSensing] = {}
        self._boots = random.Random(seed)

    def start(self, name: str, settings: PoseSettings, fixed: Array | None = None) -> PoseSensing:
        """Start a device with no memory. One with a `fixed` pose is an anchor."""
        self.add(Settings(name, self.space, fixed), PoseSensing(self.space, settings))
        return self.sensing[name]

    def add(self, settings: Settings, sensing: PoseSensing) -> None:
        """Start a device whose settings and sensing the caller has made."""
        self.sensing[settings.id] = sensing
        self.agents[settings.id] = Agent(settings, sensing, 2 + self._boots.getrandbits(62))

    def see(self, name: str, target: str, sighting: Sighting, stamp: float = 0.0) -> None:
        """Give a device a sighting of a peer or a landmark. One that it refuses is counted."""
        agent, sensing = self.agents[name], self.sensing[name]
        try:
            agent.admit(None if sensing.is_landmark(target) else target)
            sensing.add(target, sighting, stamp)
        except InputError as error:
            agent.drop(error, "a sensor")

    def tick(self, now: float) -> None:
        """Let every device update, and then deliver what they sent."""
        outputs = {name: agent.tick(now) for name, agent in self.agents.items()}
        for name, agent in self.agents.items():
            for peer in agent.peers.listening():
                if peer in outputs:
                    self.radio.send(peer, name, agent.receive, outputs[peer].broadcast)
            for peer in outputs[name].calls:
                if peer in self.agents:
                    self.radio.send(name, peer, self.agents[peer].hello, name)
        self.radio.end_tick()

    def base_pose(self, name: str) -> tuple[Array, Array] | None:
        """Return what a device would publish: map←base and its covariance, once it has them."""
        agent = self.agents[name]
        if agent.estimate is None:
            return None
        return self.sensing[name].base_pose(agent.estimate, agent.covariance)
