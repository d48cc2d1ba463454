"""What a node costs as the radios' rate grows."""

import time

import numpy as np

from grds_ros.sim.radios import Radios
from grds_ros.sim.replay import Replay
from grds_ros.sim.world import messages, paths_of
from trials.fleets import fleet_from


def cost(rate, duration=24.0):
    """Return one of nine robots' share of a core, and the sights that it holds, once placed."""
    square = np.array([[0, 0], [3, 0], [3, 3], [0, 3]])
    routes = {f"r{k}": square + np.array([4 * (k % 3), 4 * (k // 3)]) for k in range(9)}
    nodes = {n: {"route": r.tolist(), "truth": [*r[1].tolist(), 0]} for n, r in routes.items()}
    estimator = {"odometry_topic": "odom", "range_topics": ["range/{peer}"], "rate": 10}
    fleet = fleet_from(state="se2", estimator=estimator, nodes=nodes)
    paths = paths_of(fleet)
    for name, node in nodes.items():
        node["initial_pose"] = paths[name](0.0).tolist()
    fleet = fleet_from(state="se2", estimator=estimator, nodes=nodes)
    recorded, player = list(messages(fleet, paths, duration, Radios(rate=rate))), Replay(fleet)
    start = time.process_time()
    for _ in player.play(recorded):
        pass
    held = max(each.front_end.held() for each in player.runner.estimators.values())
    return (time.process_time() - start) / duration / len(nodes), held


def main():
    for rate in 5, 50:
        share, held = cost(rate)
        print(f"8 neighbours at {rate} Hz each: {100 * share:.1f} % of a core, {held} sights held")
