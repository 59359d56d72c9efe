"""Decodes the lines of text that Arduino sketches print."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from emgd.drivers.decoders.decoder import Block
from emgd.drivers.samples import MAX_CHANNELS, Floats
from emgd.drivers.source import LinkCounters
from emgd.drivers.text import clocks, lines
from emgd.drivers.text.cells import clock_s
from emgd.drivers.text.lines import Assembler, Frame, Line
from emgd.drivers.text.names import Role, emg_columns, may_be_signal, role_of

_MAX_LINE_BYTES = 32 * MAX_CHANNELS
_LINES_TO_SWITCH = 20
"""Lines of another pattern in a row that show that the sketch has changed."""
_SURVEY_FRAMES, _SURVEY_S, _FEWEST_SURVEY_FRAMES = 100, 1.0, 8
"""A column that might be a clock is watched for so many frames or seconds, but no fewer frames."""
_SHORTEST_RATE_S = 0.04
"""Over less time than this, the arrival of lines says nothing of their rate."""
_LARGEST_VALUE = 1e30  # must survive float32

_NUMERALS = b"0123456789-."
_TO_SPACES = bytes.maketrans(b",;\t\n", b"    ")
_TO_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_TOO_MANY_DIGITS = b"0" * 18  # for an int64


class _Row(NamedTuple):
    values: list[float]
    n_lost: int = 0
    is_restart: bool = False


class TextDecoder:
    """Trusts lines once their pattern has repeated, so a banner gives no sample.

    Clocks, counters and values that are labelled as something other than EMG are no channels,
    unless a frame has exactly ``n_channels`` values. With ``whole``, each call brings whole lines,
    and the last needs no line end.
    """

    def __init__(
        self, counters: LinkCounters, whole: bool = False, n_channels: int | None = None
    ) -> None:
        self.counters = counters
        self._whole, self._n_channels = whole, n_channels
        self._unfinished = b""
        self._is_cut = not whole  # the end of 1023 reads as a plausible 23
        self._assembler: Assembler[Line] | None = None
        self._is_trusted = False
        """False until a pattern is known, and again after noise, which holds stray digits."""
        self._unmatched: deque[tuple[Line, int]] = deque(maxlen=4 * lines.MAX_FRAME_LINES)
        """The lines since the last whole frame, each with its length in bytes."""
        self._last_line = Line((), [])
        self._columns = _Columns([], [], None)
        self._skeleton: bytes | None = None
        """The separators of the last line, if it held nothing but them and numbers."""
        self._n_lost = 0
        self._found_s = self._now_s = 0.0
        self._n_later_lines = 0
        """Those that came after the pattern was found, at ``_found_s``. They tell the rate."""

    def feed(self, data: bytes, now_s: float = 0.0) -> list[Block]:
        """The samples of the lines that ``data`` completes."""
        text = self._unfinished + data
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if self._whole:
            text += b"\n"
        if self._is_cut and b"\n" in text:
            junk, _, text = text.partition(b"\n")
            self._is_cut = False
            self.counters.junk_bytes += len(junk)
            if junk.translate(_TO_SPACES, _NUMERALS + b"e+").strip():
                self._note_banner()
        text, _, self._unfinished = text.rpartition(b"\n")
        blocks = self._read(text.strip(b"\n"), now_s)
        if len(self._unfinished) > _MAX_LINE_BYTES:
            self.interrupt()
        return blocks

    def interrupt(self) -> None:
        """Drop the unfinished line, and whatever would be joined to it."""
        if self._unfinished:
            self.counters.junk_bytes += len(self._unfinished)
            self._unfinished, self._is_cut = b"", True

    def _read(self, text: bytes, now_s: float) -> list[Block]:
        if not text:
            return []
        if (table := self._read_plain(text)) is None:
            raw_lines = [raw for raw in text.split(b"\n") if raw.strip()]
            self._now_s, self._n_later_lines = now_s, self._n_later_lines + len(raw_lines)
            rows = [row for raw in raw_lines for row in self._read_line(raw)]
        elif self._columns.are_all_channels:
            return [Block(table)]
        else:
            rows = [row for values in table.tolist() for row in self._columns.add(values)]
        firsts = [at for at, row in enumerate(rows) if at == 0 or row.n_lost or row.is_restart]
        self.counters.lost_samples += sum(rows[at].n_lost for at in firsts)
        return [
            Block(np.array([row.values for row in rows[first:stop]]), *rows[first][1:])
            for first, stop in zip(firsts, [*firsts[1:], len(rows)], strict=False)
        ]

    def _read_plain(self, text: bytes) -> Floats | None:
        """Bare numbers, all in one call. None if any line needs a closer look."""
        if self._skeleton is None or self._n_lost or not self._columns.is_settled:
            return None
        skeleton = text.translate(None, _NUMERALS) + b"\n"
        n_lines = len(skeleton) // len(self._skeleton)
        if skeleton != self._skeleton * n_lines or _TOO_MANY_DIGITS in text.translate(_TO_ZEROS):
            return None
        try:
            # Integers parse six times as fast. An older numpy stops at a bad field without an
            # error, and then misses the last 0.
            values = np.fromstring(
                text.translate(_TO_SPACES) + b" 0",
                np.float64 if b"." in text else np.int64,
                sep=" ",
            )
        except (ValueError, DeprecationWarning):
            return None
        n_values = len(self._last_line.cells)
        if len(values) != n_lines * n_values + 1:
            return None
        last = text[text.rfind(b"\n") + 1 :].translate(_TO_SPACES).split(None, 1)[0]
        self._last_line = self._last_line._replace(
            cells=[last.decode(), *self._last_line.cells[1:]]
        )
        return values[:-1].astype(np.float64, copy=False).reshape(n_lines, n_values)

    def _read_line(self, raw: bytes) -> list[_Row]:
        self._skeleton = None
        text = lines.without_colours(raw.decode(errors="replace"))
        if len(raw) > _MAX_LINE_BYTES or not _is_text(text):
            self._is_trusted = False
            self._drop_unmatched(len(raw))
            self._note_banner()
            return []
        line = lines.parse_line(text)
        if len(line.cells) > MAX_CHANNELS:
            line = Line(lines.WORDS, [])
        if self._assembler and self._is_trusted and (parts := self._assemble(line)):
            for _ in parts[1:]:
                if self._unmatched:
                    self._unmatched.pop()
            self._drop_unmatched()
            self._note_skeleton(raw, len(parts))
            return self._take(parts)
        if len(self._unmatched) == self._unmatched.maxlen:
            self.counters.junk_bytes += self._unmatched[0][1]
        self._unmatched.append((line, len(raw)))
        return self._seek_pattern()

    def _assemble(self, line: Line) -> list[Line] | None:
        assert self._assembler is not None
        is_expected = line.shape in self._assembler.frame.shapes and line.cells
        if is_expected and self._unmatched and self._last_line.cells:
            before = self._unmatched[-1][0]
            is_after_words = not before.cells and len(self._assembler.frame.shapes) == 1
            if is_after_words and lines.looks_cut(line, self._last_line):
                self._last_line = line  # a reset may cut a line, but not line after line
                return None
        n_broken = self._assembler.n_broken
        parts = self._assembler.add(line.shape, line)
        self._n_lost += self._assembler.n_broken - n_broken
        if parts:
            self._last_line = line
        return parts

    def _note_skeleton(self, raw: bytes, n_lines: int) -> None:
        skeleton = raw.translate(None, _NUMERALS)
        if n_lines == 1 and not skeleton.translate(_TO_SPACES).strip():
            self._skeleton = skeleton + b"\n"

    def _seek_pattern(self) -> list[_Row]:
        """If the unmatched lines end in a pattern, trust it. Returns the rows that they hold."""
        held = [line for line, _ in self._unmatched]
        shapes = [line.shape for line in held]
        if (found := lines.find_frame(shapes)) is None:
            return []
        frame, n_lines = found[0].in_fixed_order(), found[1]
        first = len(held) - n_lines
        while first and shapes[first - 1] == shapes[first - 1 + n_lines]:
            first -= 1
        is_known = self._assembler is not None and self._assembler.frame == frame
        if self._assembler and not is_known and len(held) - first < _LINES_TO_SWITCH:
            return []
        is_prose = any(lines.is_prose(line) for line in held[-n_lines:])
        if is_prose and not is_known and not _has_signal(held[first:], n_lines):
            return []
        is_bare = [bool(line.cells) and not line.shape[0].strip() for line in held]
        if first and is_bare[first] and not (is_bare[first - 1] and not held[first - 1].tail):
            first += 1  # half a line may follow a banner
        if not is_known:
            self._columns = _Columns(frame.names, _roles(frame, held[first:]), self._n_channels)
            self._columns.is_restart, self._n_lost = self._assembler is not None, 0
            self._found_s, self._n_later_lines = self._now_s, 0
        self._assembler, self._is_trusted, self._last_line = Assembler(frame), True, held[-1]
        for _ in held[first:]:
            self._unmatched.pop()
        self._drop_unmatched()
        frames = [self._assembler.add(line.shape, line) for line in held[first:]]
        return [row for parts in frames if parts for row in self._take(parts)]

    def _take(self, parts: list[Line]) -> list[_Row]:
        cells = [cell for line in parts for cell in line.cells]
        try:
            values = list(map(float, cells))
        except ValueError:
            values = list(map(_value, cells))
        if not math.hypot(*values) < _LARGEST_VALUE:
            self._n_lost += 1
            return []
        n_lost, self._n_lost = self._n_lost, 0
        elapsed_s = self._now_s - self._found_s
        is_timed = elapsed_s >= _SHORTEST_RATE_S and self._n_later_lines
        rate_hz = self._n_later_lines / len(parts) / elapsed_s if is_timed else None
        return self._columns.add(values, n_lost, rate_hz)

    def _note_banner(self) -> None:
        if self._assembler is None:
            self._unmatched.append((Line(lines.WORDS, []), 0))

    def _drop_unmatched(self, n_more_bytes: int = 0) -> None:
        self.counters.junk_bytes += n_more_bytes + sum(n_bytes for _, n_bytes in self._unmatched)
        self._unmatched.clear()


class _Columns:
    """Parts a frame's values into channels and clocks. Holds frames back until it can tell."""

    def __init__(self, names: list[str], roles: list[Role], n_channels: int | None) -> None:
        self.is_restart = False
        self._names, self._roles, self._n_channels = names, roles, n_channels
        self._held: list[_Row] = []
        self._previous: list[float] = []
        self._channels: list[int] = []
        self._clocks: dict[int, clocks.ClockTracker] = {}
        self._candidates = list(range(len(roles)))
        self.is_settled = self.are_all_channels = False

    def add(self, values: list[float], n_lost: int = 0, rate_hz: float | None = None) -> list[_Row]:
        """The rows of channels that this frame releases."""
        if self.is_settled:
            return self._follow(values, n_lost)
        self._held.append(_Row(values, n_lost))
        if not self._survey(rate_hz):
            return []
        held, self._held = self._held, []
        return [row for values, n_lost, _ in held for row in self._follow(values, n_lost)]

    def _survey(self, rate_hz: float | None) -> bool:
        """Settle which columns are clocks, if the frames so far can tell."""
        roles, n_frames = self._roles, len(self._held)
        seen = {at: [row.values[at] for row in self._held] for at in self._candidates}
        self._candidates = [at for at in seen if clocks.may_be_clock(seen[at])]
        named = [at for at in self._candidates if roles[at] in ("time", "counter")]
        unnamed = [at for at in self._candidates if roles[at] in ("unknown", "other")]
        rising = [at for at in self._candidates if len(set(seen[at])) > 1]
        is_pinned = self._n_channels == len(roles)
        if len(roles) > 1 and not is_pinned:
            n_needed = 2 if not rising and len(self._candidates) == len(roles) else 0
            if named:
                n_needed = _FEWEST_SURVEY_FRAMES
            if (unnamed and not n_needed) or {*unnamed} & {*rising} or {*named} - {*rising}:
                n_needed = min(_SURVEY_FRAMES, round(_SURVEY_S * (rate_hz or _SURVEY_FRAMES)))
                n_needed = max(n_needed, _FEWEST_SURVEY_FRAMES)
            if n_frames < n_needed:
                return False
        found = [at for at in named if at in rising]
        found += [at for at in unnamed if clocks.is_clock(seen[at], rate_hz)]
        if len(found) == len(roles):  # something must be the signal, if only a ramp
            found = named if len(named) < len(roles) else []
        if is_pinned:
            found = []
        trackers = {at: clocks.ClockTracker(seen[at], roles[at], rate_hz) for at in found}
        self._clocks = dict(sorted(trackers.items(), key=lambda item: not item[1].is_counter))
        self._choose_channels()
        self.is_settled = True
        return True

    def _choose_channels(self) -> None:
        others = [at for at in range(len(self._roles)) if at not in self._clocks]
        roles: list[Role] = [
            "time" if at in self._clocks else "unknown" if may_be_signal(name, role) else role
            for at, (name, role) in enumerate(zip(self._names, self._roles, strict=True))
        ]
        is_pinned = self._n_channels == len(roles)
        self._channels = others if is_pinned else emg_columns(roles) or others
        self.are_all_channels = len(self._channels) == len(roles)

    def _follow(self, values: list[float], n_lost: int) -> list[_Row]:
        released = [(values, n_lost)]
        if self._clocks:
            counts = [tracker.advance(values[at]) for at, tracker in self._clocks.items()]
            if signals := [at for at, tracker in self._clocks.items() if tracker.is_signal]:
                for at in signals:
                    del self._clocks[at]
                before = self._channels
                self._choose_channels()
                self.is_restart |= self._channels != before
            else:
                released = list(
                    zip([self._previous, values][-len(counts[0]) :], counts[0], strict=False)
                )
                self.is_restart |= next(iter(self._clocks.values())).has_restarted
            self._previous = values
        rows = []
        for frame, n_missing in released:
            rows.append(_Row([frame[at] for at in self._channels], n_missing, self.is_restart))
            self.is_restart = False
        return rows


def _is_text(text: str) -> bool:
    return "\ufffd" not in text and text.replace("\t", " ").isprintable()


def _value(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return clock_s(cell)  # NaN for the ovf that an Arduino prints for a float too large


def _roles(frame: Frame, held: list[Line]) -> list[Role]:
    by_shape = {line.shape: line.cells for line in held}
    cells = [cell for shape in frame.shapes for cell in by_shape.get(shape, ())]
    names = zip(frame.names, cells, strict=True)
    return ["time" if ":" in cell else role_of(name) for name, cell in names]


def _has_signal(held: list[Line], n_lines: int) -> bool:
    """Some value both rises and falls, as none does in a message that repeats or counts up."""
    for at in range(n_lines):
        steps = np.diff([[*map(_value, line.cells)] for line in held[at::n_lines]], axis=0)
        if ((steps > 0).any(axis=0) & (steps < 0).any(axis=0)).any():
            return True
    return False
