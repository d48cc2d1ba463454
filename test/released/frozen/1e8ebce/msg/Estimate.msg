# A node's estimate of its own state, published on every tick once it has one.

std_msgs/Header header
string id
float64[] value       # A vector, [x, y, yaw], or [x, y, z, qx, qy, qz, qw].
float64[] covariance  # Row-major: an upper bound on that of the least-squares answer.
bool anchored         # False: only differences between nodes mean anything.
bool converged        # The estimate has come to rest.
bool lockstep         # False: free-running, and the next two fields mean nothing.
uint32 epoch
uint64 round
