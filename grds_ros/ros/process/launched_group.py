"""One process in which a launch file hosts several nodes. Each argument is one, as JSON."""

import json
import sys
from functools import partial

from grds_ros.config.node_spec import NodeSpec
from grds_ros.ros.process.host import create_from_spec
from grds_ros.ros.process.spin import spin

if __name__ == "__main__":
    specs = [NodeSpec(**json.loads(argument)) for argument in sys.argv[1:]]
    spin(*(partial(create_from_spec, spec) for spec in specs), args=["--ros-args"])
