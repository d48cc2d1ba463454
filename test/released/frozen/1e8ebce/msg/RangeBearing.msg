# Where a sensor saw the marker of a neighbour, or a landmark.

std_msgs/Header header      # When, and in which sensor's frame.
string target               # The id of the node or the landmark.
float64 range               # Metres.
float64 bearing             # Radians, from the frame's x axis towards its y axis.
float64 elevation           # Radians, towards its z axis. 0 for a planar sensor.
float64 range_variance      # 0: unknown. 1e100 or more: not measured.
float64 bearing_variance
float64 elevation_variance
