"""Block diagrams: written once for a group of units, then taken at rest or compiled into equations."""
