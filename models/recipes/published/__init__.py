"""The recipes from three papers, and the parts that they are put together from."""
