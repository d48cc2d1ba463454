# What an estimator tells the supervisor and `grds status`, twice a second.
# It holds no estimate and no reading's value. Internal to the protocol.
# A release that changes its fields must rename it, or nodes of the last one could not read it.

string id
string address       # The node's full ROS name.
uint64 boot
uint64 sequence
string space
uint64 revision      # Counts changes of the next five fields. 0: no estimate yet.
bool fixed
string[] peers       # Linked neighbours.
float64[] weights    # For each peer, the weight of this node's readings of it.
float64[] prior      # The weight of its soft anchor.
float64[] origin     # The point that the weights of poses refer to.
uint32 epoch
bool ready
bool lockstep
uint64 round
bool diverged        # Its last epoch ended because the schedule did not fit.
float64 q
float64 residual     # The length of its plain step, in its Hessian's norm,
float64 stiffness    # and that Hessian's least non-zero eigenvalue.
bool converged
bool anchored
uint32 readings      # How many it holds.
float64 reading_age  # Seconds since the newest, or -1.
uint64 dropped
string[] warnings    # The causes of ill health come first.
bool healthy         # Its estimate can be trusted within its covariance.
string[] notes       # What also happens in a sound fleet.
bool moving          # It has odometry, so its weights change as it drives.
bool manual          # A user has set its gain, so it takes no plan.
