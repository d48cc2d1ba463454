"""Start the installed node programs as a user would, and print what they show as JSON.

Its argument is the folder of the programs, and it works in a copy of the frozen files. It runs as
a process of its own because Fast DDS keeps a process's first network settings for good.
"""

import json
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import rclpy
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from grds_ros.msg import Estimate, FleetStatus

DEADLINE = 120  # Seconds. Ten processes start at once, perhaps on a busy machine.
NODES = {
    "/plain/estimator": [],
    "/plain/supervisor": [],
    "/mast/estimator": ["state:=vector2", "state_file:=saved_vector.json", "fleet:=saved"],
    "/rover/estimator": [
        *("state:=se2", "state_file:=saved_robot.json", "fleet:=robots"),
        "odometry_topic:=odom",
    ],
    "/tools/sensors": ["fleet_file:=pair.yaml"],
    **{
        f"/tools/{name}": ["fleet_file:=rover.yaml"]
        for name in ("detector", "driver", "simulator", "visualizer")
    },
}


def start(stack, programs, name, parameters):
    namespace, program = name.rsplit("/", 1)
    command = [programs / program, "--ros-args", "-r", f"__ns:={namespace}"]
    command += [word for parameter in parameters for word in ("-p", parameter)]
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
        found = {"parameters": {name: parameters_of(node, name) for name in NODES}}
        found["resumed"] = resumed_estimates(node)
        reports = []
        node.create_subscription(FleetStatus, "/grds/status", reports.append, 10)
        wait(node, lambda: reports and reports[-1].nodes)
        found["status"] = status(programs)
        found["interfaces"] = {name: interfaces_of(node, name) for name in NODES}
    found["run"] = grds(programs, "run", "triangle.csv", "--fix", "a=0")
    print(json.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
