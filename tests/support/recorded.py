"""Reads the daemon's own notes in a recording, with another reader than ours."""

import pyedflib


def recorded_markers(path):
    """(marker, sample) of each event."""
    with pyedflib.EdfReader(str(path)) as reader:
        onsets_s, _, texts = reader.readAnnotations()
        rate_hz = reader.getSampleFrequency(0)
    assert all(text.startswith("emgd:") for text in texts)
    return [
        (text.removeprefix("emgd:"), round(onset_s * rate_hz))
        for onset_s, text in zip(onsets_s, texts, strict=True)
        if text != "emgd:gap"
    ]
