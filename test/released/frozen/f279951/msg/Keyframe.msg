# One pose of the trajectory of the robot on whose topic it is published.

builtin_interfaces/Time stamp  # When the robot was there.
uint32 index                   # It grows along the trajectory, and is never used again.
float64[] odometry             # odom<-base then, as x y yaw or x y z qx qy qz qw. May be empty.
