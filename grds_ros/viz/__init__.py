"""The geometry of pictures of a fleet, for RViz and for matplotlib alike."""
