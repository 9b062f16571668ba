"""A run's state as plain data, from which it can resume."""
