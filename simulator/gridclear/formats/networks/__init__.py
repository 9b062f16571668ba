"""Network files and objects, each turned into MATPOWER's tables and checked once."""
