"""Readers and writers; each validates once, at the door."""
