"""Small synthetic recordings whose layout and useful channels a test chooses."""

from dataclasses import replace

import numpy as np

from emgd.drivers.recordings.edf.writer import write_recording
from emgd.drivers.recordings.recording import Annotation, Recording
from emgd.models.labelled import Label, LabelledSignal

GAINS = {"fist": (30, 3, 3, 3), "open": (3, 30, 3, 12), "pinch": (3, 3, 30, 12), "ignore": (2,) * 4}
CYCLE = ("fist", "open", "pinch")


def performed(
    names=CYCLE * 4,
    *,
    gains=GAINS,
    rate_hz=200.0,
    hold_s=1.5,
    rest_s=1.5,
    lead_s=2.0,
    is_envelope=False,
    colour=0.25,
    seed=0,
    name="made.edf",
):
    """Noise of size 1 that grows to each gesture's gains while it is held.

    ``colour`` is how much the spectrum changes with the gain.
    """
    random, period_s = np.random.default_rng(seed), hold_s + rest_s
    labels = tuple(Label(one, lead_s + i * period_s, hold_s) for i, one in enumerate(names))
    n_samples = round((2 * lead_s + len(names) * period_s - rest_s) * rate_hz)
    level = np.ones((n_samples, len(next(iter(gains.values())))))
    for label in labels:
        hold = slice(round(label.onset_s * rate_hz), round(label.end_s * rate_hz))
        level[hold] = np.array(gains[label.name]) * random.uniform(0.9, 1.1)
    noise = random.normal(size=level.shape)
    noise += colour * np.log(level) * np.roll(noise, 1, axis=0)
    samples = level * (1 + 0.05 * noise) if is_envelope else level * noise
    return LabelledSignal(samples, rate_hz, labels, name)


def changed(signal, change):
    return replace(signal, samples=change(signal.samples))


def saved(signal, folder):
    """Write as EDF+, under the signal's name."""
    labels = tuple(Annotation(*label) for label in signal.labels)
    write_recording(folder / signal.name, Recording(signal.samples, signal.rate_hz, labels))
    return folder / signal.name


def starts(events):
    return [event.gesture for event in events if event.kind == "start"]


def clips(names, duration_s=2.0):
    """A recording for each name, from the middle of a hold; ``rest`` gives one with no label."""
    made = []
    for seed, name in enumerate(names):
        gains = {**GAINS, "rest": (1,) * 4}
        clip = performed([name], gains=gains, hold_s=duration_s, rest_s=0, lead_s=0, seed=seed)
        labels = () if name == "rest" else clip.labels
        made.append(LabelledSignal(clip.samples, clip.rate_hz, labels, f"{name}_{seed}.csv"))
    return made
