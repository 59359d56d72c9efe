"""What samples mean: filters, segmenters, features, classifiers and the recognizer."""
