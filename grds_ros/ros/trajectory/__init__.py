"""The parts of the trajectory node."""
