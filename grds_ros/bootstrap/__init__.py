"""The machine around the nodes: is ROS here, its messages, its processes. Imports no ROS."""
