"""Landmarks of unknown place: each node holds the fleet's keyframes, and solves their map."""
