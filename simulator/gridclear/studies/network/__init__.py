"""Studies of a network at an operating point."""
