"""The runner, with an agent for each node of a problem."""

from collections import Counter
from typing import Any

from grds_ros.agent.agent import Agent
from grds_ros.agent.pose_agent import PoseAgent
from grds_ros.agent.settings import Settings
from grds_ros.frontend.averaging import AveragingFrontEnd
from grds_ros.frontend.poses.front_end import PoseFrontEnd
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.geometry.poses import PoseSpace
from grds_ros.graph.ids import MAX_NEIGHBOURS
from grds_ros.graph.problem import Problem
from grds_ros.measurements.difference import Difference
from grds_ros.measurements.prior import Prior
from grds_ros.sim.network import Faults
from grds_ros.sim.runner import Host, Runner
from grds_ros.supervisor.supervisor import Policy


class ProblemRunner(Runner):
    """Each node's sensors give it its readings once, as it starts.

    `settings` go to every agent's `Settings`, but `robust` to its front end.
    """

    def __init__(
        self,
        problem: Problem,
        policy: Policy,
        faults: Faults,
        seed: int,
        **settings: Any,
    ) -> None:
        super().__init__(policy, faults, seed)
        self.problem = problem
        self._robust = bool(settings.pop("robust", False))
        self._settings = {"max_neighbours": MAX_NEIGHBOURS, **settings}
        self._window = max(Counter(map(tuple, problem.edges.tolist())).values())
        self._place = {name: index for index, name in enumerate(problem.nodes)}
        self._names = {name: name for name in problem.nodes}

    def start_all(self) -> "ProblemRunner":
        """Start every node, and one supervisor."""
        for name in self.problem.nodes:
            self.start(name)
        self.start_supervisor()
        return self

    def start(self, name: str) -> Host:
        """Start a node with no memory."""
        problem, i = self.problem, self._place[name]
        prior = Prior(problem.known[i], problem.priors[i]) if problem.priors[i].any() else None
        fixed = problem.known[i] if problem.fixed[i] else None
        settings = Settings(name, problem.space, fixed, address=name, **self._settings)
        agent = self._agent(settings, prior)
        for k in (problem.edges[:, 0] == i).nonzero()[0]:
            target = problem.nodes[problem.edges[k, 1]]
            agent.admit(target)
            reading = Difference(problem.values[k].copy(), problem.information[k].copy())
            agent.front_end.add(target, reading)
        return self.add(agent)

    def _agent(self, settings: Settings, prior: Prior | None) -> Agent:
        """Return the agent that `grds run` gives its nodes: it keeps every reading."""
        space = self.problem.space
        if not isinstance(space, PoseSpace):
            return Agent(settings, AveragingFrontEnd(space, self._window, prior=prior), self.boot())
        given = PoseSettings(robust=self._robust, window=self._window)
        front_end = PoseFrontEnd(space, given, settings.id)
        if prior:
            front_end.set_anchor(prior)
        return PoseAgent(settings, front_end, self.boot())
