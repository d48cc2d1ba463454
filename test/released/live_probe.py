"""Start the installed node programs as a user would, and print what they show as JSON.

Its argument is the folder of the programs, and it works in a copy of the frozen files. It runs as
a process of its own because Fast DDS keeps a process's first network settings for good.
"""

import json
import math
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from sensor_msgs.msg import Range

from grds_ros.msg import Estimate, FleetStatus, Reading, Trajectory

DEADLINE = 120  # Seconds. A dozen processes start at once, perhaps on a busy machine.
BEACONS = {"a1": (0, 0), "a2": (8, 0), "a3": (0, 6), "a4": (8, 6)}
"""As in beacons.yaml, whose radio stands at (3, 2)."""
NODES = {
    "/plain/estimator": [],
    "/plain/supervisor": [],
    "/mast/estimator": ["state:=vector2", "state_file:=saved_vector.json", "fleet:=saved"],
    "/rover/estimator": [
        *("state:=se2", "state_file:=saved_robot.json", "fleet:=robots"),
        "odometry_topic:=odom",
    ],
    "/plain/trajectory": [],
    "/mapper/trajectory": ["state:=se2", "state_file:=saved_trajectory.json", "fleet:=slam"],
    "/tools/sensors": ["fleet_file:=pair.yaml"],
    **{
        f"/tools/{name}": ["fleet_file:=rover.yaml"]
        for name in ("detector", "driver", "simulator", "visualizer")
    },
}
RADIO = "/radio/estimator"
"""It starts by `grds node`, from a fleet file."""


def start(stack, programs, name, parameters):
    namespace, program = name.rsplit("/", 1)
    command = [programs / program, "--ros-args", "-r", f"__ns:={namespace}"]
    command += [word for parameter in parameters for word in ("-p", parameter)]
    launch(stack, command)


def launch(stack, command):
    process = stack.enter_context(subprocess.Popen(command, stdout=sys.stderr))
    stack.callback(process.terminate)


def wait(node, condition, seconds=DEADLINE):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        rclpy.spin_once(node, timeout_sec=0.1)
    return condition()


def call(node, kind, service, **request):
    client = node.create_client(kind, service)
    assert wait(node, client.service_is_ready), service
    for _ in range(10):  # A reply is lost if the server has not yet discovered this client.
        future = client.call_async(kind.Request(**request))
        if wait(node, future.done, 3):
            return future.result()
    raise TimeoutError(service)


def parameters_of(node, name):
    names = call(node, ListParameters, f"{name}/list_parameters").result.names
    names = [key for key in names if key != "start_type_description_service"]  # rclpy's own.
    values = call(node, GetParameters, f"{name}/get_parameters", names=names).values
    rows = call(node, DescribeParameters, f"{name}/describe_parameters", names=names).descriptors
    found = {}
    for key, value, row in zip(names, values, rows, strict=True):
        value = parameter_value_to_python(value)
        single = isinstance(value, str | int | float)
        found[key] = {"value": value if single else list(value or []), "live": not row.read_only}
    return found


def interfaces_of(node, name):
    namespace, program = name.rsplit("/", 1)
    return {
        "publishes": dict(node.get_publisher_names_and_types_by_node(program, namespace)),
        "subscribes": dict(node.get_subscriber_names_and_types_by_node(program, namespace)),
        "serves": dict(node.get_service_names_and_types_by_node(program, namespace)),
    }


def resumed_estimates(node):
    """The robot's odometry starts from zero, as after a power cycle."""
    estimates = {}

    def keep(estimate):
        estimates[estimate.id] = list(estimate.value)

    for name in ("mast", "rover"):
        node.create_subscription(Estimate, f"/{name}/estimate", keep, 10)
    odometry = Odometry(child_frame_id="base_link")
    odometry.header.frame_id = "odom"
    wheels = node.create_publisher(Odometry, "/rover/odom", 10)
    node.create_timer(0.1, lambda: wheels.publish(odometry))
    wait(node, lambda: len(estimates) == 2, 30)
    return estimates


def resumed_trajectory(node):
    heard, paths = [], []
    node.create_subscription(Trajectory, "/mapper/trajectory", heard.append, 10)
    node.create_subscription(PathMessage, "/mapper/path", paths.append, 10)
    assert wait(node, lambda: heard and paths, 30)
    # A node that has just resumed tests its closures anew, which moves its poses for a moment.
    while wait(node, partial(lambda known: len(heard) > known, len(heard)), 2):
        pass
    return {
        "indices": list(heard[-1].indices),
        "poses": list(heard[-1].poses),
        "origin": heard[-1].origin,
        "stamps": [pose.header.stamp.sec for pose in paths[-1].poses],
    }


def listen_to_diagnostics(node):
    """Return the keys by ROS name, as they come. The radio gets ranges, and one bad message."""
    keys, outputs = {}, {}

    def keep(message):
        for each in message.status:
            keys.setdefault(each.name, set()).update(pair.key for pair in each.values)

    def publish():
        for name, place in BEACONS.items():
            outputs[name].publish(Range(range=math.dist(place, (3, 2))))
        readings.publish(Reading(target="other", value=[math.nan, 0.0, 0.0]))

    for name in BEACONS:
        outputs[name] = node.create_publisher(Range, f"/radio/range/{name}", 10)
    readings = node.create_publisher(Reading, "/radio/readings", 10)
    node.create_subscription(DiagnosticArray, "/diagnostics", keep, 100)
    node.create_timer(0.1, publish)
    return keys


def grds(programs, *arguments):
    done = subprocess.run([programs / "grds", *arguments, "--json"], stdout=subprocess.PIPE)
    return {"status": done.returncode, "output": json.loads(done.stdout)}


def status(programs):
    """A supervisor is optional, so the command may end before it has discovered ours."""
    for seconds in ("2", "5", "15"):
        answer = grds(programs, "status", "--wait", seconds)
        if answer["output"]["supervisor"] and answer["output"]["nodes"]:
            break
    return answer


def main(programs):
    rclpy.init()
    node = rclpy.create_node("probe")
    with ExitStack() as stack:
        for name, parameters in NODES.items():
            start(stack, programs, name, parameters)
        launch(stack, [programs / "grds", "node", "beacons.yaml", "radio"])
        keys, names = listen_to_diagnostics(node), [*NODES, RADIO]
        found = {"parameters": {name: parameters_of(node, name) for name in names}}
        found["trajectory"] = resumed_trajectory(node)
        found["resumed"] = resumed_estimates(node)
        reports = []
        node.create_subscription(FleetStatus, "/grds/status", reports.append, 10)
        wait(node, lambda: reports and reports[-1].nodes)
        found["status"] = status(programs)
        found["interfaces"] = {name: interfaces_of(node, name) for name in names}
        wait(node, lambda: "range offset" in keys.get(f"grds: {RADIO}", ()), 30)
        found["diagnostics"] = {name: sorted(own) for name, own in keys.items()}
    found["run"] = grds(programs, "run", "triangle.csv", "--fix", "a=0")
    print(json.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
