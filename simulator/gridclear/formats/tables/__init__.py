"""The one reader of tables, whether text, workbooks or DataFrames, and their columns."""
