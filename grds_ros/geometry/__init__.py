"""Vectors, SE(2) and SE(3) behind one interface. Imports numpy only."""
