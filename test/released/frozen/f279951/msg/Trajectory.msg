# A trajectory node's estimate of its own keyframes.

std_msgs/Header header
string id
uint32[] indices
float64[] poses       # For each index in turn: x y yaw, or x y z qx qy qz qw.
int64 origin          # Robots with the same number here share one map. 0 is the map of the priors.
string[] linked       # The robots that it now solves with, itself included.
bool settled          # Whether the sweeps have stopped.
uint64 sweeps
uint64 rounds         # How many broadcasts it has sent,
uint64 bytes_sent     # and their size.
