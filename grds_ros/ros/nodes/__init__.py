"""The node executables. Each has `create(**node_options)` and `main()`."""
