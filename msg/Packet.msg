# What an estimator tells its neighbours. Internal to the protocol: see agent/packets.py.
# The first byte is the protocol's version, so this type never has to change.

uint8[] data
