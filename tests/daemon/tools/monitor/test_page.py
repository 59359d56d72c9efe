"""The page in real Chromium, on a real daemon, with a simulated wearer who follows the cues."""

import pytest
from playwright.sync_api import expect

from emgd.daemon.tools.calibration.cues import follow_cues
from emgd.drivers.recordings.read import read_recording
from tests.support.browser import chromium, serving
from tests.support.programs import need_program
from tests.support.worn import wear

MARKUP = "<img src=x>/../open"
COUNT_COLOURS = """canvas => new Set(new Uint32Array(canvas.getContext("2d")
    .getImageData(0, 0, canvas.width, canvas.height).data.buffer)).size"""


@pytest.mark.timeout(400)
def test_from_no_model_to_a_gesture_and_on_to_the_banner():
    program = need_program("chromium", "chromium")
    expect.set_options(timeout=120_000)
    with (
        wear(None) as worn,
        serving("monitor", "--name", worn.daemon.name) as (address, monitor),
        chromium(program) as browser,
    ):
        wearer, errors, requests = worn.arm.wearer, [], []
        page = browser.new_page(viewport={"width": 960, "height": 700})
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        expect(page.locator("#gesture")).to_have_text("No model yet")
        expect(page.locator("#channels .good")).to_have_count(16)
        expect(page.locator("#scale")).to_contain_text("lane height")
        assert page.locator("#traces").evaluate(COUNT_COLOURS) >= 3

        with follow_cues(worn.daemon.name, wearer.perform):
            expect(page.locator("#calibrate")).to_be_enabled()
            page.get_by_role("button", name="Lock").click()
            expect(page.locator("#health")).to_have_text("Locked")
            page.keyboard.press("c")
            page.get_by_label("Your own gestures", exact=True).fill("fist, fist")
            page.keyboard.press("Enter")
            expect(page.locator("#setup-error")).to_contain_text("listed twice")
            page.get_by_label("Your own gestures", exact=True).fill(f"fist, {MARKUP}")
            page.get_by_label("Repetitions").fill("2")
            page.keyboard.press("Enter")
            expect(page.locator("#cue-name")).to_have_text(MARKUP)
            expect(page.locator("#cue-name")).to_have_text("walk about")
            page.keyboard.type("typing stops nothing\n")
            page.get_by_role("button", name="Skip").click()
            expect(page.locator("#result")).to_be_visible()
        expect(page.locator("#advice")).to_contain_text("false starts were not measured")
        assert page.locator("#result-title").inner_text().startswith("Calibrated: 4 of 4")
        expect(page.locator("#matrix tbody th")).to_have_text([MARKUP, "fist"])
        expect(page.locator("#matrix td.right")).to_have_text(["2", "2"])
        assert len(read_recording(page.locator("#files dd").last.inner_text()).labels) == 4
        page.keyboard.press("Enter")
        expect(page.locator("#calibration")).to_be_hidden()
        expect(page.locator("#gesture")).to_have_text("locked")
        page.get_by_role("button", name="Unlock").click()

        for gesture in ("fist", MARKUP):
            wearer.perform(None)
            expect(page.locator("#gesture")).to_have_text("rest")
            worn.hold(gesture)
            expect(page.locator("#gesture.held")).to_have_text(gesture)
        expect(page.locator("#events")).to_contain_text("fist")
        expect(page.locator("#banner")).to_be_hidden()

        worn.device.is_silent = True
        expect(page.locator("#banner:visible")).to_contain_text("No signal")
        expect(page.locator("#gesture.held")).to_have_count(0)
        worn.device.is_silent = False
        expect(page.locator("#banner")).to_be_hidden()
        worn.daemon.process.kill()
        expect(page.locator("#banner:visible")).to_contain_text("No daemon")
        monitor.terminate()
        expect(page.locator("#banner:visible")).to_contain_text("Monitor gone")

        assert not errors
        assert page.locator("img").count() == 1
        assert all(url.startswith(address) for url in requests)
