"""Scores recipes on recordings that they were not trained on."""
