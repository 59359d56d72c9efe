import os
import time

import pytest

from emgd.daemon.service.notify import Notifier
from tests.support.notify_socket import NotifySocket
from tests.support.programs import wait_until


@pytest.fixture(params=["path", "abstract"])
def systemd(request, monkeypatch, tmp_path_factory, stream_name):
    path = tmp_path_factory.mktemp("notify") / "socket"
    with NotifySocket(path if request.param == "path" else f"@{stream_name}") as listener:
        monkeypatch.setenv("NOTIFY_SOCKET", listener.address)
        monkeypatch.delenv("WATCHDOG_USEC", raising=False)
        monkeypatch.delenv("WATCHDOG_PID", raising=False)
        yield listener


def test_each_call_is_one_datagram(systemd):
    notifier, before_us = Notifier(), time.monotonic_ns() // 1000
    notifier.ready()
    notifier.status("holding\nSTOPPING=1")
    notifier.status("holding\nSTOPPING=1")
    notifier.watchdog()
    notifier.reloading()
    notifier.stopping()
    ready, status, reloading, stopping = systemd.messages()
    assert (ready, status, stopping) == ("READY=1", "STATUS=holding STOPPING=1", "STOPPING=1")
    assert int(reloading.removeprefix("RELOADING=1\nMONOTONIC_USEC=")) >= before_us


@pytest.mark.parametrize(("pid_offset", "n_pings"), [(0, 1), (1, 0)])
def test_the_watchdog_is_fed_when_due_if_it_is_ours(systemd, monkeypatch, pid_offset, n_pings):
    monkeypatch.setenv("WATCHDOG_USEC", "600000000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + pid_offset))
    notifier = Notifier()
    for _ in range(5):
        notifier.watchdog()
    assert systemd.messages() == ["WATCHDOG=1"] * n_pings


def test_the_watchdog_is_fed_again_and_again(systemd, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "30000")
    notifier = Notifier()
    wait_until(lambda: notifier.watchdog() or len(systemd.messages()) == 3)


def test_a_listener_that_is_stuck_or_gone_holds_up_nothing(systemd):
    notifier = Notifier()
    for _ in range(2000):
        notifier.ready()
    assert 0 < len(systemd.messages()) < 2000
    systemd.__exit__()
    notifier.stopping()
