"""gridclear."""
