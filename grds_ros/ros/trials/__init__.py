"""Fleets of real nodes that the `grds` command starts, feeds and watches."""
