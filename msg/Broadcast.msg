# What an estimator tells its neighbours on every tick. Internal to the protocol.

string id
uint64 boot                  # Random, and new at each start.
uint64 sequence
string space                 # scalar, vectorN, se2 or se3.
uint64 frame                 # 0: no estimate yet. 1: the anchors'. Else its founder's boot.
float64 frame_age            # Seconds.
uint32 heartbeat             # A counter that only anchors advance.
bool anchored
uint32 epoch                 # The last epoch for which it took a plan.
bool ready                   # It holds that plan, and waits for the others to have theirs.
bool lockstep
uint64 round                 # While ready: all nodes within so many hops are ready too.
float64 scale                # The largest energy that has entered the epoch.
string[] peers               # The nodes that it hears.
uint16 measured              # It has a reading of the first so many peers,
uint16 sensed                # and its sensors have seen the first so many.
float64[] estimate
float64[] covariance
float64[] values             # One reading for each measured peer,
float64[] information        # and its inverse covariance.
float64[] previous_estimate  # In lockstep: those of the round before.
float64[] previous_values
float64[] motion             # A moving robot's recent odometry.
bool doubted                 # It is unhealthy, so a node that hangs on it is too.
float32[] samples            # Draws of a fixed pose's error: see agent/error_samples.py.
