"""The daemon's log: one line for each change of state, never a flood, and never a wait."""

import atexit
import logging
import os
import queue
import sys
import threading

_BURST_LINES = 12  # that a flapping state may log before it is thinned out
_SECONDS_PER_LINE = 30.0  # from then on
_MOST_WAITING_LINES, _LONGEST_LINE_BYTES = 128, 4096
_ADVICE_AGAIN_S = 600.0
_LAST_LINES_S = 0.25
_SYSLOG_LEVELS = {logging.INFO: 6, logging.WARNING: 4}

log = logging.getLogger(__name__)


class StateLog:
    """Logs each fault once for as long as the trouble lasts, and thins out a state that flaps."""

    def __init__(self) -> None:
        self._present = self._logged = ""
        self._reasons: set[str] = set()
        self._n_changes = 0
        self._next_line_s = 0.0
        self._advised_s: dict[str, float] = {}

    def advise(self, advice: str | None, now_s: float) -> None:
        """Call on each turn. Advice is logged once, and again only after a long time without it."""
        if advice is not None:
            recent = {a: t for a, t in self._advised_s.items() if now_s - t < _ADVICE_AGAIN_S}
            if advice not in recent and len(recent) < _BURST_LINES:
                log.warning("%s", advice)
            self._advised_s = recent | {advice: now_s}

    def update(self, fault: str | None, text: str, now_s: float) -> None:
        """Call on each turn. ``text`` describes the state, and is logged if that has changed."""
        state = fault or text
        if state != self._present:
            self._present = state
            self._n_changes += 1
        allowance_s = _BURST_LINES * _SECONDS_PER_LINE
        if state == self._logged or fault in self._reasons:
            return
        if self._logged and self._next_line_s - allowance_s >= now_s:
            return
        self._next_line_s = max(self._next_line_s, now_s) + _SECONDS_PER_LINE
        note = f" ({self._n_changes - 1} changes not logged)" if self._n_changes > 1 else ""
        log.log(logging.WARNING if fault else logging.INFO, "%s%s", text, note)
        self._reasons = self._reasons | {fault} if fault else set()
        self._logged, self._n_changes = state, 0


class _JournalFormatter(logging.Formatter):
    """The journal keeps the time itself, and reads each line's priority from a prefix."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_SYSLOG_LEVELS.get(record.levelno, 3)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


class LogRelay:
    """Stands between a file descriptor and where it led, so that no write to it waits for long.

    Lines that the far end has no room for are dropped and counted. Working on the descriptor also
    covers what liblsl and other libraries print.
    """

    def __init__(self, descriptor: int) -> None:
        self.dropped_lines = 0
        self._descriptor, self._far_end = descriptor, os.dup(descriptor)
        self._lines: queue.Queue[bytes | None] = queue.Queue()
        outlet, inlet = os.pipe()
        os.dup2(inlet, descriptor)
        os.close(inlet)
        self._writer = threading.Thread(target=self._write, name="log-out", daemon=True)
        self._writer.start()
        threading.Thread(target=self._read, args=[outlet], name="log-in", daemon=True).start()

    def close(self) -> None:
        """Give the last lines a moment to get out. What is written later is lost."""
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), self._descriptor)
        self._writer.join(_LAST_LINES_S)

    def _read(self, outlet: int) -> None:
        with os.fdopen(outlet, "rb") as pipe:
            while line := pipe.readline(_LONGEST_LINE_BYTES):
                if self._lines.qsize() < _MOST_WAITING_LINES:
                    self._lines.put(line)
                else:
                    self.dropped_lines += 1
        self._lines.put(None)

    def _write(self) -> None:
        n_told = 0
        while line := self._lines.get():
            has_caught_up = self._lines.qsize() < _MOST_WAITING_LINES // 2
            if has_caught_up and (n_untold := self.dropped_lines - n_told):
                line += f"({n_untold} lines were dropped: nothing was reading the log)\n".encode()
                n_told += n_untold
            try:
                while line:
                    line = line[os.write(self._far_end, line) :]
            except OSError:
                self.dropped_lines += 1
        os.close(self._far_end)


def log_to_stderr() -> LogRelay:
    """Send emgd's log to standard error, in the journal's form if that is where it leads."""
    stream, handler = os.fstat(sys.stderr.fileno()), logging.StreamHandler()
    if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
        handler.setFormatter(_JournalFormatter())
    else:
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    logger = logging.getLogger("emgd")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    relay = LogRelay(sys.stderr.fileno())
    atexit.register(relay.close)
    return relay
