import asyncio
import os
import threading
from types import SimpleNamespace

import aiohttp

from emgd.daemon.tools.monitor import demo
from emgd.models.labelled import IGNORE
from tests.support.browser import serving

NO_DESKTOP = {"DISPLAY": "", "WAYLAND_DISPLAY": ""}


def test_the_demo_keeps_the_wearer_going_until_it_is_stopped():
    async def first_gestures(address):
        seen = set()
        async with aiohttp.ClientSession() as session, session.ws_connect(f"{address}live") as page:
            while len(seen - {None}) < 2:
                await page.send_str("next")
                seen.add((await page.receive_json())["present"]["gesture"])
        return seen

    with serving("demo", "--monitor", env=os.environ | NO_DESKTOP) as (address, process):
        assert None in asyncio.run(first_gestures(address))
        process.terminate()
        assert process.wait(30) == 0


def test_a_lone_gesture_is_held_and_then_tapped_twice(monkeypatch):
    model = SimpleNamespace(gestures=("squeeze",), wake_gesture=None)
    monkeypatch.setattr(demo, "read_status", lambda _: SimpleNamespace(model=model, locked=False))
    monkeypatch.setattr(demo, "_REST_S", 0.0)
    done, is_over = [], threading.Event()

    def perform(cue, *_):
        done.append(cue)
        if cue == IGNORE:
            is_over.set()

    wearer = SimpleNamespace(perform=perform)
    rig = SimpleNamespace(name="any", wake=None, perform=perform, wearer=wearer)
    never_cued = SimpleNamespace(is_set=lambda: False, wait=lambda _: False)
    demo._idle(rig, never_cued, is_over)
    assert done == ["squeeze", None] * 3 + [IGNORE, None]
