"""Markets, files and oracles that several tests use."""
