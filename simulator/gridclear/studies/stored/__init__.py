"""Studies of stored results."""
