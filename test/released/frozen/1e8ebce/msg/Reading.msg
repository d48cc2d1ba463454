# One relative reading, taken by the node on whose sensor topic it is published.

builtin_interfaces/Time stamp  # When it was taken. May be zero.
string target                  # The id of the node that was measured.
float64[] value                # The target's state minus the measuring node's.
float64[] covariance           # Row-major, or only the diagonal. Empty or all zeros: unknown.
                               # A variance of 1e100 or more: ignore that axis.
