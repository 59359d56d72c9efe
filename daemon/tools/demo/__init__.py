"""The whole main job with no hardware: a simulated wearer on the real daemon."""
