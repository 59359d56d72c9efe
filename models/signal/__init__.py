"""Causal stages that every recipe shares: filters, the segmenter and signal checks."""
