"""Trained decision rules: plain arrays, and the code that runs them step by step."""
