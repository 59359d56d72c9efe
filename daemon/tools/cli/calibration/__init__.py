"""Calibration in a terminal: finding the signal, showing the cues, and the words at the end."""
