from emgd.daemon.streams.detail import EventMessage, LockMessage, StateMessage
from emgd.daemon.tools.monitor.view import N_EVENTS, View
from tests.support.calibrating import empty_batch, make_status


def test_a_fault_raises_the_banner_and_its_end_lowers_it():
    view = View("arm")
    assert view.daemon.alarm.title == "No daemon"
    view.take(empty_batch(make_status(), [(1.0, StateMessage(fault="wrong-rate", detail="why"))]))
    assert (view.daemon.alarm.title, view.daemon.alarm.detail) == ("Wrong rate", "why")
    view.take(empty_batch(make_status(), [(2.0, StateMessage())]))
    assert view.daemon.alarm is None


def test_a_daemon_that_dies_in_mid_gesture_leaves_nothing_held():
    view = View("arm")
    start = EventMessage("start", 1.0, "fist")
    view.take(empty_batch(make_status(), [(1.0, StateMessage("fist", 0.9))], [start]))
    assert (view.present.gesture, view.entries[0].duration_s) == ("fist", None)
    view.take(empty_batch(None))
    assert (view.present.gesture, view.daemon.alarm.title) == (None, "No daemon")
    assert view.entries[0].duration_s is not None


def test_the_lock_and_the_advice_are_shown_while_the_daemon_is_there():
    view = View("arm")
    view.take(empty_batch(make_status(locked=True)))
    assert view.daemon.is_locked
    state, toggle = StateMessage(advice="Refit the band."), LockMessage("unlock", 1.0, "snap")
    view.take(empty_batch(make_status(), [(1.0, state)], [toggle]))
    assert (view.daemon.is_locked, view.daemon.advice) == (False, "Refit the band.")
    assert view.entries[-1].text == "unlocked by snap"
    view.take(empty_batch(None))
    assert (view.daemon.is_locked, view.daemon.advice) == (None, None)


def test_only_recent_events_are_kept_each_with_its_duration():
    view = View("arm")
    events = [
        EventMessage(kind, number + after_s, f"g{number}")
        for number in range(100)
        for kind, after_s in (("start", 0), ("end", 0.5))
    ]
    view.take(empty_batch(make_status(), events=events))
    assert len(view.entries) == N_EVENTS
    assert (view.entries[-1].text, view.entries[-1].duration_s) == ("g99", 0.5)
