"""Distributed state estimation from relative measurements."""
