"""The network: its tables, power flow, PTDFs, LODFs and contingencies. Knows no money."""
