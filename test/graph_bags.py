"""A recording of the front ends of `grds demo slam`."""

import numpy as np
from synthetic_bags import START, new, pose_stamped, recorded, time_of

from grds_ros.sim.front_ends import demo_drive, news_of
from grds_ros.trajectory.edges import MAX_INDEX, Loss, robot_number

FLEET = (
    'version: 1\nstate: se2\ntrajectory: {odom_frame: "{id}/odom"}\nnodes: {a: , b: , c: , d: }\n'
)


def town(seconds=3.0):
    """Return the messages of its first seconds, and of the truth. Robot d starts at 5 s."""
    drive = demo_drive()
    partition = drive.partition
    names = {robot_number(name): name for name in partition.names}
    messages = [
        recorded(START + time, f"/{partition.names[owner]}/truth", pose_stamped(0, "map", true))
        for time, owner, true in zip(drive.times, partition.owner, drive.truth, strict=True)
    ]
    for time, robot, keys, edges in news_of(partition, drive.times):
        stamp = time_of(START + time)
        graph = new("grds_ros/msg/PoseGraph")
        for key in keys.tolist():
            graph.keyframes.append(new("grds_ros/msg/Keyframe", stamp=stamp, index=key & MAX_INDEX))
        for row, (source, target) in enumerate(edges.ends.tolist()):
            edge = new(
                "grds_ros/msg/PoseGraphEdge",
                kind=int(edges.losses[row] != Loss.QUADRATIC),
                source=source & MAX_INDEX,
                target_robot=names[target >> 32],
                target=target & MAX_INDEX,
                value=np.array(edges.values[row]),
                information=edges.information[row].ravel(),
            )
            graph.edges.append(edge)
        messages.append(recorded(START + time, f"/{robot}/pose_graph", graph))
    return sorted((each for each in messages if each.time <= START + seconds), key=lambda m: m.time)
