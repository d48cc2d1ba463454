"""The supervisor as a state machine: statuses and time in, gains and schedules out."""
