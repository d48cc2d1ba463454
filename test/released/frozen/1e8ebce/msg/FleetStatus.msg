# What a supervisor knows of the fleet, four times a second.

uint64 boot          # Random, and new at each start. The supervisor with the lowest acts.
bool active          # False: it stands by for another supervisor.
uint32 nodes
uint32 parts         # Connected parts. The next three fields are those of the largest.
string scheme        # The scheme that was chosen, or empty before tuning.
float64 rate         # The predicted contraction of the error a round.
uint32 epoch
bool lockstep        # All linked nodes are in lockstep.
bool converged       # error_bound is within the tolerance.
float64 error_bound  # On any node's distance from the least-squares answer. May be infinite.
string explanation   # Why the fleet is not tuned, if there is a reason.
