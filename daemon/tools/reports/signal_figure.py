"""The signal with its segments, thresholds, labels and events."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter

from emgd.daemon.tools.reports.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    colours_of,
    new_figure,
    shortened,
)
from emgd.models.evaluation.portrait import Trace
from emgd.models.labelled import Floats

_N_COLUMNS = 1500  # the signal is drawn as its range in each


def draw_trace(trace: Trace, gestures: Sequence[str]) -> Figure:
    signal_in = float(np.clip(0.22 * len(trace.channels), 1.3, 3.2))
    figure = new_figure(11.6, signal_in + 2.9)
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[signal_in, 1.4, 0.75])
    _draw_channels(top, trace)
    _draw_energy(middle, trace)
    _draw_lanes(bottom, trace, gestures)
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
    axes.yaxis.set_major_formatter("{x:.3g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set(ylabel="Energy")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_lanes(axes: Axes, trace: Trace, gestures: Sequence[str]) -> None:
    colours, rate_hz = dict(zip(gestures, colours_of(gestures), strict=True)), trace.signal.rate_hz
    for name, onset_s, duration_s in trace.signal.labels:
        axes.barh(1, duration_s, 0.6, onset_s, color=colours.get(name, GREY), edgecolor="white")
    ends = iter([event.sample for event in trace.events if event.kind == "end"])
    for event in trace.events:
        if event.kind == "start":
            colour, end = colours[event.gesture], next(ends, len(trace.energy))
            onset_s, start_s = event.onset_sample / rate_hz, event.sample / rate_hz
            axes.plot([onset_s, start_s], [0, 0], color=colour, linewidth=1)
            axes.barh(0, end / rate_hz - start_s, 0.6, start_s, color=colour)
            axes.plot(start_s, 0, ">", color=colour, markeredgecolor="white", markersize=9)
    axes.set_yticks([1, 0], ["Labelled", "Sent"])
    axes.set(ylim=(-0.6, 1.6))
    shown = {label.name for label in trace.signal.labels} | {e.gesture for e in trace.events}
    names = sorted(shown)
    handles = [Patch(color=colours.get(name, GREY)) for name in names]
    axes.figure.legend(handles, map(shortened, names), loc="outside lower center", ncols=7)
