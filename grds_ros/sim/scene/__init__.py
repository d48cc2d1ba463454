"""Simulated robots, cameras and landmarks, for Gazebo and for the builtin simulator."""
