"""The runner, with a trajectory agent for each robot of a pose graph."""

from typing import Any, cast

from grds_ros.agent.agent import Agent
from grds_ros.sim.front_ends import News
from grds_ros.sim.network import Faults
from grds_ros.sim.runner import Host, Runner
from grds_ros.trajectory.agent import TrajectoryAgent, TrajectorySettings
from grds_ros.trajectory.partition import Partition


class SweepRunner(Runner):
    """For trajectory agents, whose broadcasts are plain bytes."""

    def _broadcast(self, name: str, output: Any, listeners: list[str]) -> None:
        for listener in listeners if output.broadcast else ():
            self._send(name, listener, "receive", output.broadcast)


class TrajectoryRunner(SweepRunner):
    """Each robot's front end gives it its share of the graph once, as it starts.

    `settings` go to every agent's `TrajectorySettings`.
    """

    def __init__(self, partition: Partition, faults: Faults, seed: int, **settings: Any) -> None:
        super().__init__(faults=faults, seed=seed)
        self.shares = partition
        self.agents: dict[str, TrajectoryAgent] = {}
        """The latest life of each robot that has ever run."""
        self._lives: list[TrajectoryAgent] = []
        self._settings = settings
        self._names = {name: name for name in partition.names}

    def start(self, name: str, fed: bool = True) -> Host:
        """Start a robot with no memory. Unless it is `fed`, the caller plays its front end."""
        settings = TrajectorySettings(name, self.shares.space, address=name, **self._settings)
        agent = self.agents[name] = TrajectoryAgent(settings, self.boot())
        self._lives.append(agent)
        if fed:
            edges, keys = self.shares.share(name)
            agent.add(edges, keys, self.shares.peers(edges), self.now)
        # With no supervisor the runner uses only `settings`, `peers`, `tick`, `receive`, `hello`.
        return self.add(cast(Agent, agent))

    def report(self, news: News) -> None:
        """Give a robot what its front end has found."""
        peers = self.shares.peers(news.edges)
        self.agents[news.robot].add(news.edges, news.keyframes, peers, news.time)

    @property
    def bytes_sent(self) -> int:
        """The size of all broadcasts so far."""
        return sum(agent.bytes_sent for agent in self._lives)
