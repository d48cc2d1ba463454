"""The answer of a central solver. It only judges the distributed one."""
