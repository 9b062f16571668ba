"""The Parquet store, the summary and the report."""
