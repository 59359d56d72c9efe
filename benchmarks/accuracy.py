"""The default recipe's event figures on real recordings, for each setting of caution."""

from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from benchmarks.protocols import Case, read_protocols, read_signals
from emgd.models import adapt, replay, train
from emgd.models.evaluation.events import EventTally, event_figures, score_events

# LibEMG 2.0.3 on the same 13 protocols, as (delay_ms, F1): see docs/recognition.md.
_LIBEMG = {"usual": (286, 54.4), "best within 300 ms": (263, 69.6), "best": (641, 76.3)}


def score_case(folder: Path, case: Case, cautions: list[float]) -> list[EventTally]:
    model = train(read_signals(folder, case["train"]))
    if "adapt" in case:
        model = adapt(model, read_signals(folder, case["adapt"]))
    tests, kind = read_signals(folder, case["test"]), model.frontend.kind
    return [
        sum((score_events(one, replay(model, one, caution), kind) for one in tests), EventTally())
        for caution in cautions
    ]


def plot(cautions: list[float], means: np.ndarray, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(means[:, 1], means[:, 0], "o-", color="#0b6e99", label="emgd, by caution")
    axes.plot(*zip(*_LIBEMG.values(), strict=True), "s", color="#b4531a", label="LibEMG 2.0.3")
    points = {f"{c:g}": (delay, f1) for c, (f1, delay, *_) in zip(cautions, means, strict=True)}
    for name, point in (points | _LIBEMG).items():
        axes.annotate(name, point, (0, 7), textcoords="offset points", ha="center", fontsize=9)
    axes.set(xlabel="Delay from the muscles' onset, ms", ylabel="F1, %", ylim=(50, 95))
    axes.set_xlim(left=150)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with protocols.json")
    parser.add_argument("protocols", nargs="*")
    parser.add_argument("--caution", type=float, nargs="+", default=[0.5])
    parser.add_argument("--plot", type=Path, help="a PNG of mean F1 against mean delay")
    options = parser.parse_args()
    row = "| {} | {:g} | {:.1f} | {:.0f} | {:.2f} | {:.1f} |".format
    print("| Protocol | Caution | F1 | Delay, ms | Stray a minute | Held |\n" + "|---" * 6 + "|")
    table = []
    for name, cases in read_protocols(options.data, options.protocols).items():
        scores = Parallel(-1)(delayed(score_case)(options.data, c, options.caution) for c in cases)
        figures = [event_figures(wearers) for wearers in zip(*scores, strict=True)]
        table.append(
            np.array([(f.f1, f.delay_ms, f.stray_per_min, f.held) for f in figures], float)
        )
        for caution, values in zip(options.caution, table[-1], strict=True):
            print(row(name, caution, *values), flush=True)
    means = np.mean(table, axis=0)
    for caution, values in zip(options.caution, means, strict=True):
        print(row("Mean", caution, *values))
    if options.plot:
        plot(options.caution, means, options.plot)


if __name__ == "__main__":
    main()
