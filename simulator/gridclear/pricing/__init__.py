"""The prices of an AC state: their parts, and their recovery from a solved case."""
