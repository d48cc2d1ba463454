"""Measurements and odometry in, one factor for each neighbour out."""
