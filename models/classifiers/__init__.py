"""Classifiers that are fitted with scikit-learn, and then run from plain arrays."""
