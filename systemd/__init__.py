"""The files that ``emgd service install`` writes."""
