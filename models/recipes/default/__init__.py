"""The default recipe: what runs a model of it, and what fits one."""
