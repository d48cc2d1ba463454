"""The front end for pose states: sightings and odometry in, one factor a peer out."""
