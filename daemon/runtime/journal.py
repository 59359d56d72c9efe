"""The daemon's log: one line for each change of state, and never a flood."""

import logging
import os
import sys

_BURST_LINES = 12
_SECONDS_PER_LINE = 30.0
_SYSLOG_LEVELS = {logging.INFO: 6, logging.WARNING: 4}

log = logging.getLogger(__name__)


class StateLog:
    """Logs each fault once for as long as the trouble lasts, and thins out a state that flaps."""

    def __init__(self) -> None:
        self._present = self._logged = ""
        self._reasons: set[str] = set()
        self._n_changes = 0
        self._next_line_s = 0.0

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


def log_to_stderr() -> None:
    """Send emgd's log to standard error, in the journal's form if that is where it leads."""
    stream, handler = os.fstat(sys.stderr.fileno()), logging.StreamHandler()
    if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
        handler.setFormatter(_JournalFormatter())
    else:
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    logger = logging.getLogger("emgd")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
