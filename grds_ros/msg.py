"""The package's ROS messages, compiled from msg/ on first import unless colcon has done so.

This module only stands in for the generated package of the same name, which replaces it.
"""

import importlib
import sys

from grds_ros.bootstrap.messages import provide_messages

provide_messages()
del sys.modules[__name__]
importlib.import_module(__name__)
