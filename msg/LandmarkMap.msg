# The whole fleet's map, as one node holds it. It is latched, and published when it has changed.

std_msgs/Header header
string id             # Of the node.
Landmark[] landmarks  # Those that have a place. One whose place was given has a covariance of zeros.
