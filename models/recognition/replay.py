"""Runs a whole recording through the recognizer."""

from collections.abc import Iterator

from emgd.models.caution import DEFAULT_CAUTION
from emgd.models.labelled import LabelledSignal
from emgd.models.model import Model
from emgd.models.recognition.events import Event
from emgd.models.recognition.recognizer import Recognizer

_CHUNK_SAMPLES = 10_000


def replay(
    model: Model, signal: LabelledSignal, caution: float = DEFAULT_CAUTION
) -> Iterator[Event]:
    """The events of a recording. A gap releases, as does the recording's end."""
    model.frontend.check_fits(signal.name, signal.rate_hz, signal.n_channels)
    recognizer = Recognizer(model, caution)
    for first, stop in signal.unbroken_spans():
        yield from recognizer.interrupt(first - recognizer.n_samples)
        for at in range(first, stop, _CHUNK_SAMPLES):
            yield from recognizer.process(signal.samples[at : min(at + _CHUNK_SAMPLES, stop)])
    yield from recognizer.interrupt()
