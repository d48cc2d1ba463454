"""A process that hosts nodes: its arguments, its executor and its end."""
