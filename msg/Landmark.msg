# One landmark of a LandmarkMap.

string id
float64[] place       # [x, y], [x, y, z], or the marker's pose [x, y, z, qx, qy, qz, qw].
float64[] covariance  # Row-major, on the map's axes: of the position, and then of any heading.
