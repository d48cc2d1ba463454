"""One process that hosts several nodes. `grds_ros.bootstrap.processes` starts it.

Its arguments are an open file descriptor that holds the nodes as JSON, and a log level.
"""

import importlib
import json
import os
import signal
import sys
import threading
import time
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.parameter import Parameter

from grds_ros.bootstrap.processes import GRACE
from grds_ros.config.node_spec import NodeSpec
from grds_ros.ros.process.session import NO_LOG_FILE
from grds_ros.ros.process.spin import spin


def create_from_spec(spec: NodeSpec, **node_options: Any) -> Node:
    """Create a node. An executable with a dot in it names a module outside `grds_ros.ros.nodes`."""
    module = spec.executable if "." in spec.executable else f"grds_ros.ros.nodes.{spec.executable}"
    return importlib.import_module(module).create(
        namespace=spec.namespace,
        cli_args=["--ros-args", "--remap", f"__node:={spec.name}"],
        parameter_overrides=[Parameter(key, value=value) for key, value in spec.parameters.items()],
        **node_options,
    )


def _end_with_parent() -> None:
    """Wait for the end of standard input, which comes when the parent dies, however it dies."""
    while os.read(0, 1024):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE)
    os._exit(1)


def main() -> None:
    descriptor, log_level = sys.argv[1:]
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with open(int(descriptor)) as file:
        specs = [NodeSpec(**fields) for fields in json.load(file)]
    creators = [partial(create_from_spec, spec) for spec in specs]
    spin(*creators, args=[*NO_LOG_FILE, "--log-level", log_level])


if __name__ == "__main__":
    main()
