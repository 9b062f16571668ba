"""What the grid does with a dispatch, in a market run and in a replay."""
