"""The coarse plan that shares budgets and reservoirs among windows, and what it hands down."""
