"""Measurements that need a quiet machine. Run each as ``python -m benchmarks.NAME``."""
