"""How large a recording may be. Each limit is far above real use."""

from emgd.drivers.errors import DriverError
from emgd.drivers.samples import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ

MAX_FILE_BYTES = 4_000_000_000
MAX_VALUES = 500_000_000
"""Samples times channels: 4 GB in memory, or more than 8 hours of 16 channels at 1 kHz."""
MAX_FILLER_VALUES = 100_000_000
"""For pauses, which cost memory but take no room in the file."""
MAX_EVENT_FILE_BYTES = 100_000_000
MAX_LINE_CHARACTERS = 200_000
MAX_LABELS = 1_000_000


def check_size(n_samples: int, n_channels: int) -> None:
    """Call before making room for the samples."""
    if n_channels > MAX_CHANNELS:
        raise DriverError(
            f"it has {n_channels:,} channels, and the limit is {MAX_CHANNELS:,}. "
            "Save it with one column a channel, and only the EMG"
        )
    if n_samples * n_channels > MAX_VALUES:
        raise DriverError(
            f"{n_samples:,} samples of {n_channels} channels are past the limit of "
            f"{MAX_VALUES:,} values. Split the recording"
        )


def check_filler(n_samples: int, n_channels: int) -> None:
    # Placing a sample takes as much memory as two more channels do.
    if n_samples * (n_channels + 2) > MAX_FILLER_VALUES:
        raise DriverError(
            f"its pauses add up to {n_samples:,} samples, more than can be filled. "
            "Split the recording at its pauses"
        )


def check_rate(rate_hz: float, origin: str) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise DriverError(
            f"the rate from {origin} is {rate_hz:g} Hz, outside the limits of {MIN_RATE_HZ:g} to "
            f"{MAX_RATE_HZ:,.0f} Hz. Give the true one with --rate HZ"
        )


def check_label_count(n_labels: int) -> None:
    if n_labels > MAX_LABELS:
        raise DriverError(
            f"it has more than the limit of {MAX_LABELS:,} labels. Split the recording, or pass "
            "--label-column none if that column holds no labels"
        )
