"""``emgd bridge``: turns a daemon's gestures into actions and axes, and sends them on."""
