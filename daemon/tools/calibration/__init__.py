"""Guided calibration: one sequencer, counted in samples, behind the terminal and the page."""
