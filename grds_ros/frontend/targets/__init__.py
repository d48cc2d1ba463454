"""Targets: things that move and run no node. Fixed cameras that see one are linked by it."""
