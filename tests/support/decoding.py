"""Feeding decoders, and making signals for them."""

from itertools import pairwise

import numpy as np

from emgd.drivers.profiles.load import load_profile
from emgd.drivers.source import LinkCounters
from emgd.drivers.transports.receiver import make_decoder


def variant(name, n_channels=None, bits=None):
    """The first of a profile's variants that has these."""
    return next(
        one
        for one in load_profile(name).candidates()
        if n_channels in (None, one.channels) and (bits is None or one.layout.bits == bits)
    )


def random_samples(profile, n_samples, n_channels=2, seed=0):
    """Values that the device can send, over its whole range."""
    rng = np.random.default_rng(seed)
    if not (layout := profile.layout):
        return rng.normal(0, 300, (n_samples, n_channels))
    if layout.encoding.is_float:
        counts = rng.integers(-2000, 2000, (n_samples, layout.n_channels)) / 2**20
    else:
        counts = rng.integers(0, 2**layout.bits, (n_samples, layout.n_channels))
        counts -= 2 ** (layout.bits - 1) * layout.encoding.is_signed
    return (counts - layout.form.offset) * layout.form.scale


def random_signal(profile, n_channels=2):
    """Gives the next n of one endless series, which is the same however many each call takes."""
    rng = np.random.default_rng(0)
    return lambda n_samples: random_samples(profile, n_samples, n_channels, rng)


def cut(data, places):
    edges = [0, *sorted(place % (len(data) + 1) for place in places), len(data)]
    return [data[first:stop] for first, stop in pairwise(edges)]


def decode(profile, pieces, whole=False):
    """The rows, with None for each lost one, and the counters."""
    counters = LinkCounters()
    decoder, rows = make_decoder(profile, counters, whole), []
    for piece in pieces:
        for block in decoder.feed(piece):
            rows += [None] * block.n_lost + block.samples.tolist()
    return rows, counters
