"""Sums and means of a stored run, by unit, place or branch, and by day, month or year."""
