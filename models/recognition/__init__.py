"""The one path from samples to events, for live use, replay and evaluation."""
