"""Turns a file's classes and markers into one label a gesture performed."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from emgd.drivers.recordings.columns import listed
from emgd.drivers.recordings.contents import Classes, Contents, Indices, Question, check_label_count
from emgd.drivers.recordings.options import NONE, ReadOptions
from emgd.drivers.recordings.recording import OWN_PREFIX, Annotation
from emgd.drivers.text.names import natural_order

_REST = re.compile(
    r"(hand.?)?(rest(ing)?|relax(ed)?|neutral|idle|baseline|none|nothing|null|n/a|nan|"
    r"no.?(motion|movement|gesture))|unlabell?ed|unmarked|ruhe|repos|reposo|riposo|repouso",
    re.IGNORECASE,
)
# Instants that software notes: spike sorting, documents, and the state of the daemon.
_REMARK = re.compile(r"[_<{].*|fault/.*|ready|[Rr]ecording (starts|ends)|.{200,}")
_STRAY = " .,;。、．"
_ARTEFACT = re.compile(r"(BAD|EDGE)[ _].*")  # as MNE marks them
_STARTS = re.compile(r"(?:start|begin)[/_: -]+(.+)|(.+?)[/_: -]+(?:start|begin|onset)", re.I)
_ENDS = re.compile(r"(?:end|stop)[/_: -]+(.+)|(.+?)[/_: -]+(?:end|stop|offset)", re.I)


def class_marks(classes: Classes, places: Indices | None, rate_hz: float) -> list[Annotation]:
    """One mark for each run of a class. Classes that never outlast a row are instants."""
    codes = np.where(np.isfinite(classes.codes), classes.codes, np.inf)
    if classes.names:  # one code for all spellings of a name
        seen: dict[str, int] = {}
        same = [seen.setdefault(_folded(name), at) for at, name in enumerate(classes.names)]
        codes[np.isfinite(codes)] = np.take(same, codes[np.isfinite(codes)].astype(int))
    firsts = np.flatnonzero(np.concatenate([[True], codes[1:] != codes[:-1]]))
    check_label_count(len(firsts))
    stops = np.append(firsts[1:], len(codes))
    is_marked = np.isfinite(codes[firsts])
    is_event = is_marked & ((codes[firsts] != 0) | bool(classes.names))
    are_instants = is_event.any() and (stops - firsts)[is_event].max() == 1
    firsts, stops = (rows[is_event if are_instants else is_marked] for rows in (firsts, stops))
    names = [
        classes.names[int(code)] if classes.names else f"{code + 0:.15g}" for code in codes[firsts]
    ]
    if places is not None:
        firsts, stops = places[firsts], places[stops - 1] + 1
    return [
        Annotation(name, first / rate_hz, 0.0 if are_instants else (stop - first) / rate_hz)
        for name, first, stop in zip(names, firsts.tolist(), stops.tolist(), strict=True)
    ]


def is_rest_name(name: str) -> bool:
    return bool(_REST.fullmatch(_folded(name)))


def is_gesture_name(name: str) -> bool:
    """A label of this name reads back as a gesture of the very same name."""
    tidied = [mark.name for mark in _tidy([Annotation(name, 0.0, 1.0)])]
    return tidied == [name] and not is_rest_name(name)


def unused_options(names: Iterable[str], options: ReadOptions) -> list[str]:
    """Warnings about a ``--rename`` or ``--rest`` that names none of these labels."""
    names = sorted(names, key=natural_order)
    own, warnings = set(map(_folded, names)), []
    if unused := [old for old in options.rename if _folded(old) not in own]:
        labelled = f"its labels are {listed(names)}" if names else "it has no labels"
        warnings.append(f"--rename names {listed(unused)}, but {labelled}")
    own |= {_folded(new) for old, new in options.rename.items() if old not in unused}
    rest = set(map(_folded, options.rest)) - {NONE}
    if names and rest and not rest & own and not any(map(is_rest_name, own)):
        warnings.append(f"--rest names none of its labels, which are {listed(names)}")
    return warnings


def is_clip(contents: Contents) -> bool:
    """All its rows have one label."""
    return contents.classes is not None and bool(np.ptp(contents.classes.codes) == 0)


def distinct_names(marks: Iterable[Annotation]) -> tuple[str, ...]:
    names = {mark.name for mark in marks if not mark.name.startswith(OWN_PREFIX)}
    return tuple(sorted(names, key=natural_order))


def gesture_labels(
    marks: Sequence[Annotation], end_s: float, contents: Contents, options: ReadOptions
) -> tuple[Annotation, ...]:
    """Those that are gestures, in time order. Adds to the warnings and questions."""
    marks = _tidy(marks)
    renamed = {_folded(old): new for old, new in options.rename.items()}
    rest = set(map(_folded, options.rest))
    if contents.classes and contents.classes.is_zero_rest and rest != {NONE}:
        rest.add("0")

    def new_name(name: str) -> str:
        return renamed.get(_folded(name), name)

    def is_rest(name: str) -> bool:
        if rest == {NONE}:
            return False
        name, old = new_name(name), name
        return bool({_folded(old), _folded(name)} & rest) or is_rest_name(name)

    marks = _pair(marks)
    names = distinct_names(marks)
    if not is_clip(contents):
        contents.warnings += unused_options(names, options)
    has_rest = any(map(is_rest, names))
    has_instants = any(mark.duration_s == 0 and not is_rest(mark.name) for mark in marks)
    if has_instants and not has_rest and options.label_duration_s is None:
        contents.warnings.append(
            "markers have no end and none means rest, so each lasts until the next. "
            "If that is wrong, pass --label-duration SECONDS or --rest LABEL"
        )
    if contents.classes and names and not (has_rest or has_instants or options.rest):
        is_all_marked = bool(np.isfinite(contents.classes.codes).all())
        if "0" in names or (is_all_marked and len(names) > 1):
            contents.questions.append(_which_is_rest(contents.classes, names))
            rest = {"0"}

    labels, n_outside = [], 0
    onsets_s = np.array([mark.onset_s for mark in marks] + [np.inf])
    for name, onset_s, duration_s in marks:
        if is_rest(name):
            continue
        if duration_s == 0:
            until_s = float(onsets_s[np.searchsorted(onsets_s, onset_s, "right")]) - onset_s
            duration_s = min(until_s, options.label_duration_s or until_s)
        if onset_s < 0:
            onset_s, duration_s = 0.0, duration_s + onset_s
        if onset_s + duration_s > end_s + 1e-9:
            duration_s = end_s - onset_s
        if duration_s > 0:
            labels.append(Annotation(new_name(name), onset_s, duration_s))
        else:
            n_outside += 1
    if n_outside:
        contents.warnings.append(f"labels outside the samples were left out: {n_outside:,}")
    return tuple(labels)


def _which_is_rest(classes: Classes, names: Sequence[str]) -> Question:
    example = "0" if "0" in names else "LABEL"
    which = "whether" if len(names) == 1 else "which of"
    return Question(
        "--rest",
        f"{classes.origin} does not say {which} {listed(names)} is rest. "
        f"Pass --rest {example} (or a list, or none)",
        "labels",
    )


def _plain(name: str) -> str:
    printable = "".join(sign if sign.isprintable() else " " for sign in name[:1000])
    return unicodedata.normalize("NFC", " ".join(printable.split()))


def _folded(name: str) -> str:
    """The same for all spellings of a label: in any case, in full width, or with a stray stop."""
    name = unicodedata.normalize("NFKC", _plain(name)).casefold()
    return name.rstrip(_STRAY) or name


def _tidy(marks: Iterable[Annotation]) -> list[Annotation]:
    """Those that may be labels, in time order, with one spelling for each name."""
    spellings: dict[str, str] = {}
    tidied = []
    for mark in sorted(marks, key=lambda mark: mark.onset_s):
        name = _plain(mark.name)
        is_remark = _ARTEFACT.fullmatch(name) or (not mark.duration_s and _REMARK.fullmatch(name))
        if name and not (is_remark or name.startswith(OWN_PREFIX)):
            tidied.append(
                mark._replace(name=spellings.setdefault(_folded(name), name.rstrip(_STRAY) or name))
            )
    return tidied


def _pair(marks: Sequence[Annotation]) -> list[Annotation]:
    """Join instants such as ``start/fist`` and ``end/fist`` into one span."""
    paired: list[Annotation] = []
    open_at: dict[str, int] = {}
    for mark in marks:
        if mark.duration_s == 0 and (found := _STARTS.fullmatch(mark.name)):
            open_at[found[1] or found[2]] = len(paired)
            paired.append(mark._replace(name=found[1] or found[2]))
        elif mark.duration_s == 0 and (found := _ENDS.fullmatch(mark.name)):
            if (at := open_at.pop(found[1] or found[2], None)) is not None:
                # A gesture recognized in hindsight starts and ends at once, yet is no instant.
                duration_s = max(mark.onset_s - paired[at].onset_s, 1e-6)
                paired[at] = paired[at]._replace(duration_s=duration_s)
        else:
            paired.append(mark)
    return paired
