"""What SIGTERM, SIGINT and SIGHUP do: to the daemon, and to the commands that run for a while."""

import os
import signal

PARENT_VARIABLE = "EMGD_PARENT_PID"
"""Set in the environment, it makes a daemon stop when that process is no longer its parent."""
_HANG_UP = [number for number in signal.Signals if number.name == "SIGHUP"]  # Windows has none


def ending_signals() -> list[signal.Signals]:
    """Those that end a command beside Ctrl-C. Under nohup, a dropped SSH link is none of them."""
    return [signal.SIGTERM, *(n for n in _HANG_UP if signal.getsignal(n) != signal.SIG_IGN)]


def stop_as_on_ctrl_c() -> None:
    """Have the ending signals raise KeyboardInterrupt too, so that the command cleans up."""
    for number in ending_signals():
        signal.signal(number, signal.default_int_handler)


class Signals:
    """The daemon's, as flags that its loop reads.

    Make it first, on the main thread, so that a signal during start-up is not fatal.
    """

    def __init__(self) -> None:
        self.must_reload = self._was_stopped = False
        self._parent = os.environ.get(PARENT_VARIABLE)
        for number in (signal.SIGTERM, signal.SIGINT, *_HANG_UP):
            signal.signal(number, self._note)

    @property
    def must_stop(self) -> bool:
        return self._was_stopped or (self._parent is not None and self._parent != str(os.getppid()))

    def _note(self, number: int, _frame: object) -> None:
        if number in _HANG_UP:
            self.must_reload = True
        else:
            self._was_stopped = True
