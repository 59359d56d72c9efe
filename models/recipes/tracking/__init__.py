"""The steps that train the default recipe."""
