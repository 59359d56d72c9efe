"""Delimited text: one tolerant reader, which knows a few header conventions."""
