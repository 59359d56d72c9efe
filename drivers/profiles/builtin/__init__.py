"""The built-in profiles. A TOML file put here is a new value for ``--device``."""
