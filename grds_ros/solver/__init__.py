"""The whole fleet's iteration in one process, and the central answer."""
