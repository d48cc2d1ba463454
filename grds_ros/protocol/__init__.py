"""Agent and supervisor as state machines: messages and time in, messages out."""
