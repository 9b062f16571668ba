"""Who pays whom: accounts, two-settlement, FTRs and network charges."""
