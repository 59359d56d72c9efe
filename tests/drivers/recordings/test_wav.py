import io
import wave

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.support.recording_files import noise, wav_bytes


@pytest.mark.parametrize("sample_type", ["u1", "i2", "i4", "f4", "f8"])
def test_each_sample_type(inspect, sample_type):
    samples = (noise() // 4).astype(sample_type)
    recording = inspect(wav_bytes(samples, 10_000) + b"LIST\4\0\0\0INFO").recording
    assert_array_equal(recording.samples, samples)
    assert (recording.rate_hz, recording.warnings) == (10_000, ())


def test_24_bits(inspect):
    values = [-(2**23), -1, 0, 2**23 - 1]
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((1, 3, 1000, 0, "NONE", ""))
        writer.writeframes(b"".join(one.to_bytes(3, "little", signed=True) for one in values))
    assert inspect(file.getvalue()).recording.samples[:, 0].tolist() == values


@pytest.mark.parametrize("is_size_unwritten", [False, True])
def test_a_cut_file_gives_its_whole_frames(inspect, is_size_unwritten):
    content = wav_bytes(noise().astype(np.int16))[:-5]
    if is_size_unwritten:
        content = content[:40] + bytes(4) + content[44:]
    recording = inspect(content).recording
    assert_array_equal(recording.samples, noise()[:-2])
    assert "cut short" in recording.warnings[0]
