"""One node of the fleet as a state machine: messages and time in, messages out."""
