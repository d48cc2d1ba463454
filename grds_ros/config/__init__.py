"""ROS parameters, the fleet file, and the nodes that it describes."""
