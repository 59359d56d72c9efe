"""Random ways to cut a signal, empty pieces included."""

from hypothesis import strategies as st


def cuts(n_samples):
    return st.lists(st.integers(0, n_samples), max_size=40).map(sorted)
