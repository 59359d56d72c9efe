"""Guided calibration: one engine, counted in samples, behind the terminal and the page."""
