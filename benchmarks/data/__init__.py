"""Rebuilds the benchmarks' recordings from the public repositories that hold them."""
