import io

import matplotlib
import pytest
from matplotlib.font_manager import fontManager

from emgd.daemon.tools.reports.figures import RC, GestureStyles, draw_confusion
from emgd.models.evaluation.confusion import Confusion

LONG = "close the hand very slowly, "


@pytest.mark.parametrize(
    ("names", "labels", "key"),
    [
        (
            ("张开", "握拳", "кулак"),
            ["#1", "#2", "кулак"],
            " #1 is 张开 (U+5F20 U+5F00); #2 is 握拳 (U+63E1 U+62F3).",
        ),
        ((f"{LONG}a", f"{LONG}b"), ["#1", "#2"], f" #1 is {LONG}a; #2 is {LONG}b."),
        (("の", "open"), ["の", "open"], ""),  # only another of Matplotlib's fonts has it
    ],
)
def test_names_are_told_apart_with_no_missing_glyph(monkeypatch, names, labels, key):
    own = [font for font in fontManager.ttflist if matplotlib.get_data_path() in font.fname]
    monkeypatch.setattr(fontManager, "ttflist", own)
    with matplotlib.rc_context(RC):
        styles = GestureStyles(names)
        figure = draw_confusion(Confusion.of((), names), styles)
        figure.savefig(io.BytesIO())  # a missing glyph would warn, and fail the test
    assert [text.get_text() for text in figure.axes[0].get_yticklabels()] == labels
    assert styles.key == key
