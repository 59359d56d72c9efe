"""A simulated wearer and simulated devices, for demos and tests."""
