"""The reports' figures, other than the signal."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from emgd.daemon.tools.reports.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    colours_of,
    new_figure,
    shortened,
)
from emgd.models.evaluation.channels import ChannelStudy
from emgd.models.evaluation.confusion import Confusion
from emgd.models.evaluation.portrait import FeatureView
from emgd.models.labelled import Floats

_MOST_WRITTEN_CELLS = 20  # along a side; beyond it the numbers would not fit


def draw_confusion(confusion: Confusion) -> Figure:
    figure, names = new_figure(), [shortened(name) for name in confusion.gestures]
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


def draw_components(view: FeatureView) -> Figure:
    figure = new_figure()
    axes, colours = figure.subplots(), np.array(colours_of(view.gestures))
    size = float(np.clip(4000 / len(view.train.classes), 6, 30))
    (x, y), rings = view.train.features.T, colours[view.train.classes].tolist()
    axes.scatter(x, y, s=size, facecolors="none", edgecolors=rings, linewidths=0.7)
    if view.test is not None:
        x, y = view.test.features.T
        axes.scatter(x, y, s=size, c=colours[view.test.classes], linewidths=0)
    axes.set(xlabel="First component", ylabel="Second component")
    handles = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in colours]
    names = [shortened(name) for name in view.gestures]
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
