"""The estimation problem, its network of links and weights, and the update rule."""
