"""One long run in pieces."""
