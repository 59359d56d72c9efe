"""Leaves each gesture out of training in turn, and counts its repetitions that give no start."""

from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from benchmarks.protocols import Case, read_protocols, read_signals
from emgd.models import LabelledSignal, replay, train

_MARGIN_S = 0.5


def without(signal: LabelledSignal, gesture: str) -> LabelledSignal:
    """Its repetitions become gaps: left in without labels, they would be learned as rest."""
    left = [label for label in signal.labels if label.name == gesture]
    gaps = tuple((one.onset_s - _MARGIN_S, one.duration_s + 2 * _MARGIN_S) for one in left)
    return replace(signal, labels=tuple(one for one in signal.labels if one not in left), gaps=gaps)


def count_rejected(folder: Path, case: Case, cautions: list[float]) -> np.ndarray:
    """(n_repetitions, n_cautions): whether no gesture started within the repetition's label."""
    training, tests = read_signals(folder, case["train"]), read_signals(folder, case["test"])
    rejected = []
    for gesture in sorted({label.name for signal in training for label in signal.labels}):
        model = train([without(signal, gesture) for signal in training])
        for signal in tests:
            for label in (one for one in signal.labels if one.name == gesture):
                # With the seconds before it, so that the recognizer meets it as it would live.
                first, onset, stop = (
                    max(round(time_s * signal.rate_hz), 0)
                    for time_s in (label.onset_s - 3, label.onset_s, label.end_s)
                )
                piece = LabelledSignal(signal.samples[first:stop], signal.rate_hz)
                runs = (replay(model, piece, caution) for caution in cautions)
                rejected.append(
                    [
                        not any(e.kind == "start" and first + e.sample >= onset for e in events)
                        for events in runs
                    ]
                )
    return np.array(rejected)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with protocols.json")
    parser.add_argument("protocols", nargs="+")
    parser.add_argument("--caution", type=float, nargs="+", default=[0.5, 1.0])
    options = parser.parse_args()
    for name, cases in read_protocols(options.data, options.protocols).items():
        jobs = (delayed(count_rejected)(options.data, case, options.caution) for case in cases)
        rejected = np.concatenate(Parallel(-1)(jobs))
        shares = zip(rejected.mean(axis=0), options.caution, strict=True)
        listed = ", ".join(f"{share:.0%} at caution {caution:g}" for share, caution in shares)
        print(f"{name}: of {len(rejected)} repetitions, rejected {listed}", flush=True)


if __name__ == "__main__":
    main()
