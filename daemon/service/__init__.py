"""Running under systemd: its notify protocol, and installing the units."""
