"""The race's rules as plain data, the state machine that applies them, and the score."""
