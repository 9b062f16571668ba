"""A scenario's settings and the tables that they name."""
