"""A node that owns a whole trajectory, as a state machine. docs/trajectories.md has the method.

It needs scipy, so an estimator node never imports it.
"""
