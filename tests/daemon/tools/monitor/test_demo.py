import asyncio
import os

import aiohttp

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
