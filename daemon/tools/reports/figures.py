"""The reports' figures."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullFormatter

from emgd.daemon.tools.reports.content import short_keys
from emgd.models.evaluation.channels import ChannelStudy
from emgd.models.evaluation.confusion import Confusion
from emgd.models.evaluation.diagnostics import FeatureView, Trace
from emgd.models.labelled import IGNORE, Floats

INK, GREY, BLUE, ORANGE = "#1c2430", "#8a94a3", "#2a6fb0", "#e07b1a"

RC: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,  # a gesture's name may hold a dollar sign
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "svg.hashsalt": "emgd",  # the same results give the same file
}

# Paul Tol's muted scheme, which stays distinct to the colour-blind, and two darker ones.
_COLOURS = (
    *("#332288", "#CC6677", "#117733", "#DDB844", "#66BBEE", "#882255"),
    *("#44AA99", "#999933", "#AA4499", "#555555", "#EE7733"),
)
_FONT = "DejaVu Sans"  # comes with Matplotlib
_LONGEST_NAME = 20
_MOST_WRITTEN_CELLS = 20  # along a side; beyond it the numbers would not fit
_N_COLUMNS = 1500  # the signal is drawn as its range in each


def new_figure(width_in: float = 5.6, height_in: float = 4.3) -> Figure:
    return Figure((width_in, height_in), layout="constrained")


class GestureStyles:
    """Each gesture's colour and label, the same in all of a report's figures.

    A name that no installed font can draw, or that looks like another, is labelled with a key.
    Make it inside the ``rc_context`` of the figures, to whose fonts it adds those that it needs.
    """

    def __init__(self, gestures: Sequence[str]) -> None:
        self.colours = dict(zip(gestures, itertools.cycle(_COLOURS)))
        texts = [_shortened(name) for name in gestures]
        missing = _add_fonts(set("".join(texts)))
        self.labels: dict[str, str] = {}
        keyed = []
        for name, text, key in zip(gestures, texts, short_keys(gestures), strict=True):
            is_clear = texts.count(text) == 1 and missing.isdisjoint(text)
            self.labels[name] = text if is_clear else f"#{key}"
            if not is_clear:  # the browser may lack the font too
                codes = " ".join(f"U+{ord(letter):04X}" for letter in text if letter in missing)
                keyed.append(f"#{key} is {name}" + f" ({codes})" * bool(codes))
        self.key = f" {'; '.join(keyed)}." if keyed else ""
        """For the end of a caption."""


def _shortened(name: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"


def _add_fonts(letters: set[str]) -> set[str]:
    """Fall back on installed fonts for ``letters``. Returns those that none of them has."""

    def lacking(family: str) -> set[str]:
        font = get_font(findfont(FontProperties(family=[family])))
        return {letter for letter in letters if not font.get_char_index(ord(letter))}

    families = [_FONT]
    letters = lacking(_FONT)
    regular = {x.name for x in fontManager.ttflist if (x.style, x.weight) == ("normal", 400)}
    for family in sorted(regular):
        # Last Resort has a box for every letter.
        if letters and not family.replace(" ", "").startswith(("LastResort", ".")):
            with suppress(OSError, RuntimeError):  # a bitmap font, or one that has been removed
                if (left := lacking(family)) != letters:
                    letters, families = left, [*families, family]
    rcParams["font.family"] = families
    return letters


def draw_confusion(confusion: Confusion, styles: GestureStyles) -> Figure:
    figure, names = new_figure(), [styles.labels[name] for name in confusion.gestures]
    axes, counts = figure.subplots(), np.array(confusion.counts)
    shares = 100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    _heat_map(axes, shares, names, [*names, "missed"], top=100)
    axes.axvline(len(names) - 0.5, color=GREY, linewidth=0.8)
    axes.set(xlabel="Recognized", ylabel="Performed")
    return figure


def draw_delays(delays_s: Sequence[float]) -> Figure:
    figure, delays_ms = new_figure(), 1000 * np.array(delays_s)
    axes = figure.subplots()
    axes.set(xlabel="Delay, ms", ylabel="Hits")
    if len(delays_ms) == 0:
        axes.text(0.5, 0.5, "No gesture was recognized", ha="center", transform=axes.transAxes)
        return figure
    span_ms = min(delays_ms.min(), 0), max(delays_ms.max(), 100)
    axes.hist(delays_ms, 30, range=span_ms, color=BLUE, edgecolor="white", linewidth=0.5)
    for share, style, name in ((50, "-", "median"), (90, ":", "9 in 10 within")):
        at_ms = np.percentile(delays_ms, share)
        axes.axvline(at_ms, color=INK, linestyle=style, label=f"{name} {at_ms:.0f} ms")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def draw_false_starts(
    starts_s: Sequence[tuple[str, float]], duration_s: float, styles: GestureStyles
) -> Figure:
    """A row for each gesture, with a tick at each (gesture, time) of ``starts_s``."""
    figure = new_figure(11.6, 1.0 + 0.25 * len(styles.labels))
    axes = figure.subplots()
    for row, (name, colour) in enumerate(styles.colours.items()):
        minutes = [time_s / 60 for gesture, time_s in starts_s if gesture == name]
        axes.vlines(minutes, row - 0.35, row + 0.35, color=colour, linewidth=1.5)
    axes.set_yticks(range(len(styles.labels)), styles.labels.values())
    axes.set(xlabel="Time, min", xlim=(0, duration_s / 60), ylim=(len(styles.labels) - 0.5, -0.5))
    axes.grid(axis="y", alpha=0.25)
    return figure


def draw_correlations(view: FeatureView) -> Figure:
    figure, names = new_figure(), list(view.with_gesture)
    matrix, bars = figure.subplots(1, 2, width_ratios=[4, 1], sharey=True)
    image = matrix.imshow(view.between, "RdBu_r", vmin=-1, vmax=1, aspect="auto")
    _label_cells(matrix, names, names)
    figure.colorbar(image, ax=matrix, location="top", shrink=0.7, aspect=30, ticks=[-1, 0, 1])
    colours = [ORANGE if name in view.dropped else BLUE for name in names]
    bars.barh(range(len(names)), list(view.with_gesture.values()), color=colours)
    bars.set(xlabel="|r| with gesture", xlim=(0, 1))
    bars.tick_params(left=False)
    return figure


def draw_components(view: FeatureView, styles: GestureStyles) -> Figure:
    figure = new_figure()
    axes, colours = (
        figure.subplots(),
        np.array([styles.colours.get(name, GREY) for name in view.gestures]),
    )
    size = float(np.clip(4000 / len(view.train.classes), 6, 30))
    (x, y), rings = view.train.features.T, colours[view.train.classes].tolist()
    axes.scatter(x, y, s=size, facecolors="none", edgecolors=rings, linewidths=0.7)
    if view.test is not None:
        x, y = view.test.features.T
        axes.scatter(x, y, s=size, c=colours[view.test.classes], linewidths=0)
    axes.set(xlabel="First component", ylabel="Second component")
    handles = [Line2D([], [], marker="o", linestyle="", color=x) for x in styles.colours.values()]
    names = list(styles.labels.values())
    figure.legend(handles, names, loc="outside right upper", handletextpad=0)
    return figure


def draw_redundancy(study: ChannelStudy) -> Figure:
    figure, redundancy = new_figure(), study.redundancy
    matrix, bars = figure.subplots(1, 2, width_ratios=[5, 1], sharey=True)
    order = [redundancy.channels.index(channel) for channel in redundancy.ranking]
    counts = np.array(redundancy.counts)[order]
    shares = 100 * counts / counts.sum(axis=1, keepdims=True)
    levels = [str(level + 1) for level in range(len(order))]
    _heat_map(matrix, shares, list(map(str, redundancy.ranking)), levels, top=shares.max())
    matrix.set(xlabel="Level, from the quietest", ylabel="Channel")
    colours = [BLUE if channel in study.keep else ORANGE for channel in redundancy.ranking]
    bars.barh(range(len(order)), np.array(redundancy.weights)[order], color=colours)
    bars.set(xlabel="Weight")
    bars.tick_params(left=False)
    return figure


def draw_removals(study: ChannelStudy) -> Figure:
    figure = new_figure()
    axes, sizes = figure.subplots(), [len(removal.remove) for removal in study.removals]
    for name, colour in zip(study.removals[0].accuracy, (BLUE, ORANGE), strict=False):
        chosen_on = [removal.choice_accuracy[name] for removal in study.removals]
        tested_on = [removal.accuracy[name] for removal in study.removals]
        axes.plot(sizes, tested_on, "o-", color=colour, label=f"{name}, test")
        axes.plot(sizes, chosen_on, ".--", color=colour, alpha=0.6, label=f"{name}, choice")
    axes.axvline(len(study.recommended.remove), color=INK, linestyle=":", label="recommended")
    axes.set(xlabel="Channels removed", ylabel="Accuracy, %", ylim=(0, 103))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _heat_map(
    axes: Axes, values: Floats, rows: Sequence[str], columns: Sequence[str], top: float
) -> None:
    axes.imshow(values, "Blues", vmin=0, vmax=top, aspect="auto")
    _label_cells(axes, rows, columns)
    if len(columns) <= _MOST_WRITTEN_CELLS:
        size = 9 if len(columns) <= 12 else 7
        for (row, column), value in np.ndenumerate(values):
            if value > 0.5:
                colour = "white" if value > 0.55 * top else INK
                axes.text(
                    column, row, f"{value:.0f}", ha="center", va="center", color=colour, size=size
                )


def _label_cells(axes: Axes, rows: Sequence[str], columns: Sequence[str]) -> None:
    is_long = max(map(len, columns)) > 2
    axes.set_yticks(range(len(rows)), rows)
    axes.set_xticks(range(len(columns)), columns, rotation=45 * is_long, rotation_mode="anchor")
    for label in axes.get_xticklabels():
        label.set_horizontalalignment("right" if is_long else "center")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def draw_trace(trace: Trace, styles: GestureStyles) -> Figure:
    signal_in = float(np.clip(0.22 * len(trace.channels), 1.3, 3.2))
    figure = new_figure(11.6, signal_in + 2.9)
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[signal_in, 1.4, 0.75])
    _draw_channels(top, trace)
    _draw_energy(middle, trace)
    _draw_lanes(bottom, trace, styles)
    bottom.set(xlabel="Time, s", xlim=(0, trace.signal.duration_s))
    return figure


def _ranges(values: Floats, rate_hz: float) -> tuple[Floats, Floats, Floats]:
    """The times, lowest and highest values of columns that span ``values`` (n_samples, ...)."""
    firsts = np.arange(0, len(values), max(len(values) // _N_COLUMNS, 1))
    low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    return firsts / rate_hz, low, high


def _draw_channels(axes: Axes, trace: Trace) -> None:
    centred = trace.filtered - np.median(trace.filtered, axis=0)
    times_s, low, high = _ranges(centred, trace.signal.rate_hz)
    spacing = float(np.percentile(high, 99.5) - np.percentile(low, 0.5)) or 1.0
    for row in range(len(trace.channels)):
        edges = low[:, row] / spacing - row, high[:, row] / spacing - row
        axes.fill_between(times_s, *edges, color=INK, linewidth=0.4, rasterized=True)
    every = -(-len(trace.channels) // 16)
    axes.set_yticks(-np.arange(len(trace.channels))[::every], map(str, trace.channels[::every]))
    axes.set(ylabel="Channel")


def _draw_energy(axes: Axes, trace: Trace) -> None:
    gate, rate_hz = trace.gate, trace.signal.rate_hz
    times_s, _, high = _ranges(trace.energy, rate_hz)
    floor = max(min(np.percentile(high, 2), gate.close_energy) / 2, 1e-9 * high.max(), 1e-30)
    axes.semilogy(times_s, np.maximum(high, floor), color=INK, linewidth=0.8)
    axes.axhline(gate.open_energy, color=ORANGE, linewidth=1, label="opens")
    axes.axhline(gate.close_energy, color=ORANGE, linewidth=1, linestyle="--", label="closes")
    spans_s = [(first / rate_hz, (stop - first) / rate_hz) for first, stop in trace.segments]
    across = axes.get_xaxis_transform()
    axes.broken_barh(spans_s, (0, 1), transform=across, facecolor=BLUE, alpha=0.15, label="segment")
    # The default labels are mathematical text, which is switched off.
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set(ylabel="Energy")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_lanes(axes: Axes, trace: Trace, styles: GestureStyles) -> None:
    colours, rate_hz = styles.colours, trace.signal.rate_hz
    for name, onset_s, duration_s in trace.signal.labels:
        axes.barh(1, duration_s, 0.6, onset_s, color=colours.get(name, GREY), edgecolor="white")
    for at, event in enumerate(trace.events):
        if event.kind == "start" and event.gesture:
            ends = (one.sample for one in trace.events[at + 1 :] if one.gesture == event.gesture)
            colour, end = colours[event.gesture], next(ends, len(trace.energy))
            onset_s, start_s = event.onset_sample / rate_hz, event.sample / rate_hz
            axes.plot([onset_s, start_s], [0, 0], color=colour, linewidth=1)
            axes.barh(0, end / rate_hz - start_s, 0.6, start_s, color=colour)
            axes.plot(start_s, 0, ">", color=colour, markeredgecolor="white", markersize=9)
    axes.set_yticks([1, 0], ["Labelled", "Sent"])
    axes.set(ylim=(-0.6, 1.6))
    shown = {label.name for label in trace.signal.labels} | {e.gesture for e in trace.events}
    if names := [name for name in (*colours, IGNORE) if name in shown]:
        handles = [Patch(color=colours.get(name, GREY)) for name in names]
        labels = [styles.labels.get(name, name) for name in names]
        axes.figure.legend(handles, labels, loc="outside lower center", ncols=7)
