import asyncio
import os
import random

import aiohttp
import pytest

from emgd.daemon.tools.bridge.control_map import Binding, ControlMap, fit_map
from emgd.daemon.tools.bridge.controller import Controller
from emgd.daemon.tools.monitor.demo import Movement, gesture_round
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


@pytest.mark.parametrize(
    ("gestures", "actions"),
    [(["squeeze"], ["hold", "double_tap"]), (["fist", "open"], ["hold", "hold"])],
)
def test_gestures_are_held_and_a_lone_one_is_also_tapped_twice(gestures, actions):
    binding = Binding(tap="tap", double_tap="double_tap", hold="hold")
    controller = Controller(fit_map(ControlMap({"*": binding}), gestures))
    day = [Movement(None, 1.0), *gesture_round(gestures, random.Random(0))]
    beats = [cue for cue, duration_s, _ in day for _ in range(round(40 * duration_s))]
    changes = [one for n, cue in enumerate(beats) for one in controller.step(n / 40, cue, 1.0)]
    assert [action for kind, action in changes if kind == "start"] == actions
