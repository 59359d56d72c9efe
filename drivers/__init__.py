"""Where samples come from: devices, recording files and the simulated wearer."""
