"""Pose agents that a test ticks and wires by hand."""

from grds_ros.agent.pose_agent import PoseAgent
from grds_ros.agent.settings import Settings
from grds_ros.frontend.poses.front_end import PoseFrontEnd
from grds_ros.frontend.poses.settings import PoseSettings
from grds_ros.sim.runner import Runner


def device(space, name="own", anchor=None, **settings):
    front_end = PoseFrontEnd(space, PoseSettings(**settings), name)
    return PoseAgent(Settings(name, space, anchor, address=name, stand_in=False), front_end)


def see(agent, target, measurement, stamp=0.0):
    agent.admit(None if agent.front_end.is_landmark(target) else target)
    agent.front_end.add(target, measurement, stamp)


def together(*agents, period=0.05):
    runner = Runner(period=period)
    for agent in agents:
        runner.add(agent)
    return runner


def run(runner, ticks):
    for _ in range(ticks):
        runner.step()
    return runner
