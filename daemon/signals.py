"""What SIGTERM, SIGINT and SIGHUP do: to the daemon, and to the commands that run for a while."""

import signal


def ending_signals() -> list[signal.Signals]:
    """Those that end a command beside Ctrl-C. Under nohup, a dropped SSH link is none of them."""
    is_under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [signal.SIGTERM] if is_under_nohup else [signal.SIGTERM, signal.SIGHUP]


def stop_as_on_ctrl_c() -> None:
    """Have the ending signals raise KeyboardInterrupt too, so that the command cleans up."""
    for number in ending_signals():
        signal.signal(number, signal.default_int_handler)


class Signals:
    """The daemon's, as flags that its loop reads.

    Make it first, on the main thread, so that a signal during start-up is not fatal.
    """

    def __init__(self) -> None:
        self.must_stop = self.must_reload = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._note)

    def _note(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self.must_reload = True
        else:
            self.must_stop = True
