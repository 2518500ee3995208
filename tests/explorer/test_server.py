import re
import socket
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

import modelc
from tests.explorer.models import SPEC, module
from tests.helpers import invoke

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def port():
    with modelc.explore(modelc.load(SPEC)["growth"]) as explorer:
        yield urlsplit(explorer.url).port


def get(port, path="/", **headers):
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def test_the_page_needs_only_this_server(port, monkeypatch):
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    status, page = get(port, Host=f"localhost:{port}")
    scripts = re.findall(r'src="([^"]*)"', page)
    assert status == 200 and scripts and "<b>square" not in page
    assert all(script.startswith("/static/") and get(port, script)[0] == 200 for script in scripts)


@pytest.mark.parametrize("path", ["/", "/ws", "/static/js/bokeh.min.js"])
@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.test"},
        {"Host": "localhost.example.test", "Origin": "http://localhost.example.test"},
        {"Origin": "http://example.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "no-cors"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate", "Sec-Fetch-Dest": "iframe"},
    ],
)
def test_other_hosts_and_origins_are_refused(port, path, headers):
    assert get(port, path, **headers, **(UPGRADE if path == "/ws" else {}))[0] == 403


def test_a_link_opens_it_and_only_a_notebook_may_frame_it(port, monkeypatch):
    foreign = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"}
    assert get(port, **foreign, **{"Sec-Fetch-Dest": "document"})[0] == 200
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    assert get(port, **foreign, **{"Sec-Fetch-Dest": "iframe"})[0] == 200


def test_no_other_site_can_embed_it_by_script(port):
    assert get(port, "/autoload.js")[0] == 404


def test_a_busy_port_is_named_and_a_closed_one_is_free(port):
    result = invoke("explore", SPEC, "--port", port, "--no-browser")
    assert result.code == 2 and f"port {port}: it is in use" in result.err
    with modelc.explore(module()) as explorer:
        address = urlsplit(explorer.url)
    assert address.hostname == "127.0.0.1"
    earlier = modelc.explore(module(), port=address.port)
    with modelc.explore(module(), port=address.port):  # As when a cell is run again.
        assert "closed" in repr(earlier)
    socket.create_server((address.hostname, address.port)).close()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--set k=1", "derived"),
        ("--set alpha=3", "order"),
        ("--prot 1", "Unknown argument --prot"),
        ("--observe x", "needs --data"),
        ("--data a.csv", "needs --observe"),
        ("--data a.csv --observe x --forecast 3", "--forecast belongs to `modelc fit`"),
        ("--data a.csv --observe x --free k", "--free belongs to `modelc fit`"),
        ("--data a.csv --observe x --dates odd", "--dates odd"),
    ],
)
def test_the_command_refuses_bad_input_before_it_serves(flags, words):
    result = invoke("explore", SPEC, "--no-browser", *flags.split())
    assert result.code == 2 and words in result.err


def test_without_bokeh_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert "[explore]" in invoke("explore", SPEC).err
    with pytest.raises(modelc.UsageError, match=r"\[explore\]"):
        modelc.explore(module())
