"""Named ways to train a model. A recipe fits a rule; only recipes import scikit-learn."""
