"""Recognition of a few real wearers must not get worse.

Each limit lies just beyond the present figure. ``pytest -rP`` prints the figures.
"""

import pytest

from benchmarks.protocols import read_protocols, score_case
from emgd.models.evaluation.events import event_figures
from emgd.models.recognizer import DEFAULT_CAUTION

# (folder, protocol, wearer): (lowest F1, longest delay in ms, most false starts an hour)
LIMITS = {
    ("data", "shift", "sub-02"): (96, 350, None),  # raw
    ("data", "armband", "sub-10000"): (94, 950, None),  # holds as faint as rest
    ("data", "envelope-posture", "sub-02"): (80, 145, None),
    ("wild", "switch-hobby", "tripod_ball"): (87, 270, None),  # one channel
    ("wild", "daily-life", "sub-03"): (92, 255, 18),
}


@pytest.mark.parametrize(("folder", "protocol", "wearer"), LIMITS)
def test_recognition_is_no_worse(request, folder, protocol, wearer):
    cases = read_protocols(request.getfixturevalue(f"{folder}_folder"))[protocol]
    (case,) = (case for case in cases if case.wearer == wearer)
    figures = event_figures(score_case(case, [DEFAULT_CAUTION]))
    print(figures)
    lowest_f1, longest_delay_ms, most_false_per_h = LIMITS[folder, protocol, wearer]
    assert figures.f1 >= lowest_f1
    assert figures.delay_ms <= longest_delay_ms
    assert not case.idle or figures.false_per_h <= most_false_per_h
