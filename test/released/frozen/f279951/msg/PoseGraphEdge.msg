# A measurement of one keyframe from another: value = source^-1 * target.

uint8 ODOMETRY=0      # Trusted.
uint8 LOOP_CLOSURE=1  # May be false.
uint8 PRIOR=2         # The target's pose in the map. The source is ignored.
uint8 kind

string source_robot   # An id. Empty: the robot on whose topic it is published.
uint32 source         # A keyframe's index.
string target_robot
uint32 target

float64[] value        # x y yaw, or x y z qx qy qz qw.
float64[] covariance   # On the target's axes, position first. Row-major, or only the diagonal.
float64[] information  # Its inverse, row-major, in place of it. With neither, default sigmas.
