"""The main function of every node's process."""

import signal
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from rclpy.node import Node

from grds_ros.errors import InputError
from grds_ros.ros.process.arguments import strict_arguments, unmatched_files
from grds_ros.ros.process.session import ros_session


def spin(*creators: Callable[..., Node], args: Sequence[str] | None = None) -> None:
    """Run the nodes until SIGINT or SIGTERM. For bad input, print one line and exit with 2.

    `args` are the ROS arguments, by default the command line's.
    """
    # The session handles SIGINT. One that comes after it, as when both the terminal and
    # `ros2 launch` send theirs, must not spoil the exit.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with ExitStack() as stack:
            with tempfile.TemporaryDirectory() as folder:
                session = stack.enter_context(
                    ros_session(strict_arguments(args or sys.argv, folder))
                )
            nodes = [session.add(create) for create in creators]
            names = [node.get_fully_qualified_name() for node in nodes]
            for warning in unmatched_files(args or sys.argv, names):
                nodes[0].get_logger().warning(warning)
            session.spin()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        pass
    except SystemExit as stop:
        if stop.code != 128 + signal.SIGTERM:
            raise
