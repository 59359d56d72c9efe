"""A real ``emgd monitor``, with no daemon behind it."""

import asyncio
import http.client
import json
import re
import socket
import subprocess
from urllib.parse import urlsplit

import aiohttp
import pytest

from tests.support.browser import serving
from tests.support.programs import run_emgd

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


@pytest.fixture(scope="module")
def port():
    with serving("monitor", "--name", "absent", stderr=subprocess.PIPE) as (address, process):
        yield urlsplit(address).port
        process.terminate()
        assert process.wait(20) == 0
        assert "Traceback" not in process.stderr.read()


def request(port, path, headers=None, body=None):
    link = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        link.request("GET" if body is None else "POST", path, body, headers or {})
        response = link.getresponse()
        return response.status, response.read().decode(), response.headers
    finally:
        link.close()


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example"},
        {"Host": "127.0.0.1.other.example:80", "Origin": "http://127.0.0.1.other.example:80"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_a_foreign_host_or_origin_is_refused_on_every_route(port, headers):
    assert request(port, "/", headers)[0] == 403
    assert request(port, "/live", UPGRADE | headers)[0] == 403
    assert request(port, "/calibration/stop", headers, "{}")[0] == 403
    assert request(port, "/unlock", headers, "{}")[0] == 403


def test_a_tunnel_may_have_another_port(port):
    headers = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert request(port, "/calibration/stop", headers, "{}")[0] == 200


def test_the_page_may_load_only_from_its_own_server(port):
    status, page, headers = request(port, "/")
    assert status == 200
    assert headers["Content-Security-Policy"].startswith("default-src 'none'")
    for file in re.findall(r'(?:src|href)="(.*?)"', page):
        assert request(port, f"/{file}")[0] == 200
    assert request(port, "/../server.py")[0] == 404


@pytest.mark.parametrize(
    ("action", "body", "cause"),
    [
        ("start", b"\xff{", "malformed"),
        ("start", json.dumps({"gestures": []}), "1 to 32 gestures"),
        ("start", json.dumps({"gestures": ["a", "b"], "folder": "x"}), "unknown field"),
        ("start", json.dumps({"gestures": ["a", "b"]}), "no signal is coming in"),
        ("start", json.dumps({"gestures": ["a", "b"], "is_short": True}), "no daemon named"),
        ("use", "{}", "present step"),
    ],
)
def test_a_bad_request_is_told_why(port, action, body, cause):
    status, text, _ = request(port, f"/calibration/{action}", body=body)
    assert status == 400
    assert cause in text


def test_the_lock_needs_a_daemon(port):
    status, text, _ = request(port, "/lock", body="{}")
    assert (status, "no daemon named absent" in text) == (400, True)


def test_a_tab_that_asks_for_nothing_gets_nothing_and_holds_up_no_other(port):
    async def watch():
        address = f"http://127.0.0.1:{port}/live"
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(address) as stalled,
            session.ws_connect(address) as lively,
        ):
            messages = []
            for _ in range(10):
                await lively.send_str("next")
                messages.append(await lively.receive_json())
            with pytest.raises(TimeoutError):
                await stalled.receive(timeout=0.05)
        return messages

    first, *others = asyncio.run(watch())
    assert first["daemon"]["alarm"]["title"] == "No daemon"
    assert all(message.keys() == {"present", "traces"} for message in others)


def test_a_busy_port_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_emgd("monitor", "--http-port", taken.getsockname()[1])
    assert result.returncode == 2
    assert "Choose another port" in result.stderr
