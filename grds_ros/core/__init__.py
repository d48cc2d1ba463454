"""State spaces, readings, the network and the update rule. Imports numpy only."""
