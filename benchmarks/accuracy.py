"""The default recipe's event figures on real recordings, beside LibEMG's."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import msgspec
import numpy as np
from joblib import Parallel, delayed

from benchmarks import peer
from benchmarks.peer import accuracy as peer_accuracy
from benchmarks.peer.accuracy import PeerResult, PeerScore
from benchmarks.protocols import Case, read_protocols, reject_untrained, score_case
from emgd.daemon.errors import USER_ERRORS
from emgd.models.evaluation.events import EventFigures, event_figures

_COLUMNS = {  # field of EventFigures: (heading, format)
    "f1": ("F1", ".1f"),
    "delay_ms": ("Delay, ms", ".0f"),
    "stray_per_min": ("Stray a minute", ".2f"),
    "held": ("Held", ".1f"),
    "release_ms": ("Release, ms", ".0f"),
    "false_per_h": ("False an hour", ".1f"),
}
_PEER_PICKS = {"usual": "usual", "quick": f"within {peer_accuracy.QUICK_MS} ms", "best": "best"}
_HALVES = {"all": slice(None), "odd": slice(0, None, 2), "even": slice(1, None, 2)}

Protocols = dict[str, list[Case]]


class ProtocolScore(NamedTuple):
    by_caution: dict[float, EventFigures]
    libemg: PeerResult | None


def passing_cautions(by_caution: dict[float, EventFigures], libemg: PeerResult) -> list[float]:
    """Those with a higher F1 than LibEMG's best, in less time. At 100, an equal F1 passes."""
    quick, best = libemg.quick, libemg.best
    rival = quick if quick and quick.f1 == best.f1 else best
    return [
        caution
        for caution, ours in by_caution.items()
        if (ours.f1 > rival.f1 or ours.f1 == 100)
        and ours.delay_ms is not None
        and (rival.delay_ms is None or ours.delay_ms < rival.delay_ms)
    ]


def _mean(rows: Iterable[object], field: str) -> float | None:
    """Over the rows that have the figure."""
    values = [value for row in rows if (value := getattr(row, field)) is not None]
    return fmean(values) if values else None


def _f1_at_delay(rows: Sequence[PeerScore | None]) -> str:
    """The mean of the rows, if all are known."""
    if any(row is None or row.delay_ms is None for row in rows):
        return ""
    return f"{_mean(rows, 'f1'):.1f} at {_mean(rows, 'delay_ms'):.0f} ms"


def _print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _print_headings(*headings: str) -> None:
    print()
    _print_row(*headings)
    print("|---" * len(headings) + "|")


def _print_figures(name: str, caution: float, rows: Sequence[EventFigures]) -> None:
    means = ((_mean(rows, field), form) for field, (_, form) in _COLUMNS.items())
    _print_row(
        name, f"{caution:g}", *("" if mean is None else format(mean, form) for mean, form in means)
    )


def _libemg_result(name: str, cases: list[Case], options: Namespace) -> PeerResult | None:
    """Measured or stored, and only ever on the same wearers. LibEMG has no wake gesture."""
    results = peer_accuracy.load_results(options.libemg_results)
    if options.libemg and not any(case.wake for case in cases):
        results[name] = peer_accuracy.measure(cases, options.libemg_venv)
        if options.wearers == "all":
            peer_accuracy.save_results(results, options.libemg_results)
    result = results.get(name)
    return result if result and result.wearers == [case.wearer for case in cases] else None


def report_events(protocols: Protocols, options: Namespace) -> dict[str, ProtocolScore]:
    _print_headings("Protocol", "Caution", *(heading for heading, _ in _COLUMNS.values()))
    scores = {}
    for name, cases in protocols.items():
        tallies = Parallel(options.jobs)(delayed(score_case)(one, options.caution) for one in cases)
        figures = map(event_figures, zip(*tallies, strict=True))
        by_caution = dict(zip(options.caution, figures, strict=True))
        for caution, row in by_caution.items():
            _print_figures(name, caution, [row])
        scores[name] = ProtocolScore(by_caution, _libemg_result(name, cases, options))
    for caution in options.caution:
        _print_figures("Mean", caution, [score.by_caution[caution] for score in scores.values()])
    return scores


def report_libemg(scores: dict[str, ProtocolScore]) -> None:
    results = {name: score.libemg for name, score in scores.items() if score.libemg}
    if not results:
        return
    versions = ", ".join(sorted({result.version for result in results.values()}))
    picks = (f"LibEMG {versions}, {heading}" for heading in _PEER_PICKS.values())
    _print_headings(
        "Protocol", *picks, "Its best's false an hour", "Cautions that pass its best sooner"
    )
    n_passed = 0
    for name, result in results.items():
        cautions = passing_cautions(scores[name].by_caution, result)
        n_passed += bool(cautions)
        _print_row(
            name,
            *(_f1_at_delay([getattr(result, pick)]) for pick in _PEER_PICKS),
            "" if result.best.false_per_h is None else f"{result.best.false_per_h:.0f}",
            ", ".join(f"{caution:g}" for caution in cautions) or "**None**",
        )
    means = (_f1_at_delay([getattr(one, pick) for one in results.values()]) for pick in _PEER_PICKS)
    _print_row("Mean", *means, "", f"On {n_passed} of {len(results)} protocols")


def report_untrained(protocols: Protocols, options: Namespace) -> None:
    headings = (f"Rejected at caution {caution:g}, %" for caution in options.caution)
    _print_headings("Protocol", "Repetitions", *headings)
    shares = []
    for name, cases in protocols.items():
        jobs = (delayed(reject_untrained)(case, options.caution) for case in cases)
        rejected = np.concatenate(Parallel(options.jobs)(jobs))
        shares.append(100 * rejected.mean(axis=0))
        _print_row(name, len(rejected), *(f"{share:.0f}" for share in shares[-1]))
    _print_row("Mean", "", *(f"{share:.0f}" for share in np.mean(shares, axis=0)))


def plot(folders: dict[str, dict[str, ProtocolScore]], path: Path) -> None:
    """Mean F1 against mean delay, a panel for each folder."""
    from matplotlib.figure import Figure

    figure = Figure((1.6 + 4.8 * len(folders), 3.8), layout="constrained")
    panels = figure.subplots(1, len(folders), squeeze=False)[0]
    for axes, (folder, by_name) in zip(panels, folders.items(), strict=True):
        # Both means must be of the same protocols.
        scores = [score for score in by_name.values() if score.libemg] or list(by_name.values())
        ours = {f"{c:g}": [score.by_caution[c] for score in scores] for c in scores[0].by_caution}
        series = [(ours, "o-", "#0b6e99", "emgd, by caution")]
        if libemg := scores[0].libemg:
            picks = {
                text: [getattr(s.libemg, pick) for s in scores]
                for pick, text in _PEER_PICKS.items()
            }
            series.append((picks, "s", "#b4531a", f"LibEMG {libemg.version}"))
        for groups, style, color, label in series:
            points = {
                text: (delay_ms, _mean(rows, "f1"))
                for text, rows in groups.items()
                if all(rows) and (delay_ms := _mean(rows, "delay_ms")) is not None
            }
            axes.plot(*zip(*points.values(), strict=True), style, color=color, label=label)
            for text, point in points.items():
                axes.annotate(text, point, (0, 7), textcoords="offset points", ha="center", size=9)
        axes.set(xlabel="Delay from the muscles' onset, ms", ylabel="F1, %")
        axes.set_title(f"{folder}: mean of {len(scores)} protocols", size=10)
        axes.margins(0.15)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.legend(loc="best")
    figure.savefig(path, dpi=120)


def _parser() -> ArgumentParser:
    parser = ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="a folder with a protocols.json, or one that holds such folders")
    add("protocols", nargs="*", help="default: all")
    add("--caution", type=float, nargs="+", default=[0.5], help="one model serves them all")
    add(
        "--wearers",
        choices=_HALVES,
        default="all",
        help="odd is each protocol's 1st, 3rd and so on",
    )
    add("--plot", type=Path, metavar="PNG", help="draw mean F1 against mean delay")
    add(
        "--untrained",
        action="store_true",
        help="instead, leave each gesture out of training "
        "in turn, and count its repetitions that give no start",
    )
    add("--jobs", type=int, default=-1, help="processes (default: one for each core)")
    add(
        "--libemg",
        action="store_true",
        help="measure LibEMG too, and store its results if all "
        "wearers are scored; all protocols take about half an hour",
    )
    add("--libemg-venv", type=Path, default=peer.DEFAULT_VENV, metavar="DIR", help="made if absent")
    add("--libemg-results", type=Path, default=peer_accuracy.RESULTS_PATH, metavar="JSON")
    return parser


def _choose(parser: ArgumentParser, options: Namespace) -> dict[str, Protocols]:
    """The wanted protocols and wearers of each folder."""
    files = list(options.data.glob("protocols.json")) or sorted(
        options.data.glob("*/protocols.json")
    )
    if not files:
        parser.error(f"{options.data} holds no protocols.json. Run: python -m benchmarks.data OUT")
    folders, known = {}, []
    for file in files:
        try:
            protocols = read_protocols(file.parent)
        except msgspec.DecodeError as error:
            parser.error(f"{file}: {error}")
        known += list(protocols)
        folders[file.parent.resolve().name] = {
            name: half
            for name, cases in protocols.items()
            if name in (options.protocols or protocols)
            and (half := cases[_HALVES[options.wearers]])
        }
    if unknown := [name for name in options.protocols if name not in known]:
        parser.error(f"there is no protocol {unknown[0]}. Choose from {', '.join(known)}")
    return {folder: protocols for folder, protocols in folders.items() if protocols}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options, scores = parser.parse_args(arguments), {}
    try:
        for folder, protocols in _choose(parser, options).items():
            print(f"\n## {folder}")
            if options.untrained:
                report_untrained(protocols, options)
            else:
                scores[folder] = report_events(protocols, options)
                report_libemg(scores[folder])
        if options.plot and scores:
            plot(scores, options.plot)
    except USER_ERRORS as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
