"""The Parquet store, its tables and the summary."""
