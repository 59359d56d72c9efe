"""Small recordings in each format, written by other libraries where there is one."""

import io
import struct

import edfio
import numpy as np
import scipy.io
from hypothesis import strategies as st


def noise(n_samples=400, n_channels=2):
    """Whole counts round 512."""
    return np.random.default_rng(0).integers(300, 700, (n_samples, n_channels)).astype(float)


def edf_bytes(signals, annotations=(), bdf=False):
    """``signals`` maps a name to its whole counts and their rate."""
    signal_type, file_type = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    span = (-(2**23), 2**23 - 1) if bdf else (-(2**15), 2**15 - 1)
    ranges = {"physical_range": span, "digital_range": span, "physical_dimension": "uV"}
    return file_type(
        [
            signal_type(values, rate, label=name, **ranges)
            for name, (values, rate) in signals.items()
        ],
        annotations=[edfio.EdfAnnotation(at_s, span_s, name) for name, at_s, span_s in annotations],
    ).to_bytes()


def wav_bytes(samples, rate_hz=1000):
    scipy.io.wavfile.write(file := io.BytesIO(), rate_hz, samples)
    return file.getvalue()


def mat_bytes(compressed=False, **variables):
    scipy.io.savemat(file := io.BytesIO(), variables, do_compression=compressed)
    return file.getvalue()


def npz_bytes(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def xdf_bytes(*streams):
    """A stream is (name, type, rate, stamps, rows of numbers or one text each, clock offset)."""

    def chunk(tag, body):
        return struct.pack("<BIH", 4, len(body) + 2, tag) + body

    headers, chunks = [chunk(1, b"<info><version>1.0</version></info>")], []
    for number, (name, kind, rate_hz, stamps_s, rows, offset_s) in enumerate(streams, 1):
        own, is_text = struct.pack("<I", number), isinstance(rows[0], str)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate_hz}</nominal_srate>"
            f"<channel_count>{1 if is_text else len(rows[0])}</channel_count>"
            f"<channel_format>{'string' if is_text else 'float32'}</channel_format></info>"
        )
        headers.append(chunk(2, own + header.encode()))
        for at_s in (stamps_s[0], stamps_s[-1] + 1):
            headers.append(chunk(4, own + struct.pack("<dd", at_s, offset_s)))
        packed = [
            struct.pack("<Bd", 8, stamp_s)
            + (bytes([1, len(row)]) + row.encode() if is_text else np.float32(row).tobytes())
            for stamp_s, row in zip(stamps_s, rows, strict=True)
        ]
        for first in range(0, len(rows), 50):
            part = packed[first : first + 50]
            body = own + bytes([1, len(part)]) + b"".join(part)
            chunks.append((stamps_s[first] + offset_s, chunk(3, body)))
    return b"XDF:" + b"".join(headers) + b"".join(body for _, body in sorted(chunks))


def table(header, row, samples=None, end="\n"):
    """Text with one line a sample. ``row`` is a format of a, b, n, the time t and ms, and label."""
    lines = [header] if header else []
    for n, (a, b) in enumerate(noise() if samples is None else samples):
        label = n // 100 % 2 * (1 + n // 200)
        fields = {"a": int(a), "b": int(b), "n": n, "t": n / 200, "ms": 5 * n, "label": label}
        fields |= {"name": ("rest", "fist", "open")[label % 3], "n16": n % 16}
        fields |= {"us": 5000 * (n - 250) % 2**32}
        lines.append(row.format(**fields, epoch=1_700_000_000 + n / 200))
    return end.join(lines) + end


@st.composite
def damaged(draw, content):
    """``content`` with bytes overwritten, put in and taken out, and perhaps cut short."""
    content = bytearray(content)
    junk = st.binary(max_size=8) | st.sampled_from(
        [b"\xff" * 4, b"\0" * 4, b"9" * 8, b"-1", b"nan"]
    )
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, min(len(content), draw(st.sampled_from([64, 1200, 10**6])))))
        new = draw(junk)
        content[at : at + draw(st.just(len(new)) | st.integers(0, 8))] = new
    return bytes(content[: draw(st.none() | st.integers(0, len(content)))])
