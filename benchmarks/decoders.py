"""How many times faster than real time each decoder runs, given one packet a call."""

import time
from argparse import ArgumentParser
from collections.abc import Iterator

import numpy as np

from emgd.drivers.profiles.load import builtin_profiles, load_profile
from emgd.drivers.profiles.profile import Profile
from emgd.drivers.simulation.encoder import PacketEncoder, TextEncoder
from emgd.drivers.source import LinkCounters
from emgd.drivers.transports.receiver import make_decoder

_TARGET = 200
_N_RUNS = 5
_GATHERED = {
    "npg-lite": (10, "a notification"),
    "spikershield": (32, "a 64-byte USB packet"),
    "gforce": (8, "a notification"),
    "trigno": (22, "a TCP segment"),
    "muovi": (19, "a TCP segment"),
}
"""Where a profile's packet is a lone frame: how many the device delivers at once, and in what."""


def times_real_time(profile: Profile, pieces: list[bytes], n_samples: int, rate_hz: float) -> float:
    """The median over a few runs, by CPU time."""
    whole = profile.ble is not None and not profile.ble.stream
    costs_s = []
    for _ in range(_N_RUNS):
        feed = make_decoder(profile, LinkCounters(), whole).feed
        began_s = time.process_time()
        n_decoded = sum(len(block.samples) for piece in pieces for block in feed(piece))
        costs_s.append(time.process_time() - began_s)
        if n_decoded != n_samples:
            raise RuntimeError(f"{profile.name} decoded {n_decoded} of {n_samples} samples")
    return n_samples / rate_hz / float(np.median(costs_s))


def measure(duration_s: float) -> Iterator[tuple[str, str, str, float]]:
    """The profile, its signal, what one call is given, and the speed."""
    rng = np.random.default_rng(0)
    for profile in (one for builtin in builtin_profiles() for one in builtin.candidates()):
        if not ((layout := profile.layout) and (rate_hz := profile.rate_hz)):
            continue
        samples = rng.uniform(
            *np.clip(layout.limits, -1e6, 1e6), (round(duration_s * rate_hz), layout.n_channels)
        )
        packets = PacketEncoder(layout).encode(samples)
        signal = f"{layout.n_channels} × {rate_hz:g} Hz, {layout.bits} bits"
        feeds = [(1, f"{layout.size} bytes")]
        feeds += [_GATHERED[profile.name]] if profile.name in _GATHERED else []
        for n_packets, what in feeds:
            pieces = _gather(packets, n_packets)
            n_samples = len(packets) * layout.form.frames
            yield profile.name, signal, what, times_real_time(profile, pieces, n_samples, rate_hz)
    lines = TextEncoder().encode(np.rint(rng.uniform(0, 4095, (round(duration_s * 1000), 16))))
    for n_lines in (1, 4, 25):
        pieces = [b"\n", *_gather(lines, n_lines)]
        speed = times_real_time(load_profile("text"), pieces, len(lines), 1000)
        yield "text", "16 × 1000 Hz, 12 bits", f"{n_lines} line{'s' * (n_lines > 1)}", speed


def _gather(packets: list[bytes], n_packets: int) -> list[bytes]:
    return [b"".join(packets[at : at + n_packets]) for at in range(0, len(packets), n_packets)]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20.0, help="of signal for each decoder")
    print("| Profile | Signal | One call | Times real time |\n|---|---|---|---|")
    for name, signal, what, speed in measure(parser.parse_args().seconds):
        note = f" (under {_TARGET})" if speed < _TARGET and name != "text" else ""
        print(f"| `{name}` | {signal} | {what} | {speed:.0f}{note} |")


if __name__ == "__main__":
    main()
