"""Device profiles: short TOML files that say how to reach a device and read its bytes."""
