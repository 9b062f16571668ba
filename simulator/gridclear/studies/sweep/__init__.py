"""One scenario run many times: comparisons and sweeps."""
