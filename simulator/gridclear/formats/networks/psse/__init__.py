"""PSS/E's RAW networks and DYR machine models."""
