"""The command, from its address to Ctrl-C, in a real browser."""

import re
import shutil
import signal
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.explorer.models import SPEC, Q
from tests.helpers import ROOT

CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM or sys.platform == "win32", reason="needs chromium")

PATIENCE = 300_000  # Milliseconds. The solver may have to be compiled.
# A job in the background inherits an ignored Ctrl-C.
MAIN = "import signal as s, modelc.cli as c; s.signal(s.SIGINT, s.default_int_handler); c.main()"
SOURCES = "[...Bokeh.documents[0].all_models].filter(x => x.name == '{}')"


@pytest.fixture
def server(tmp_path):
    (tmp_path / "data.csv").write_text("t,seen\n1,0.4\n2,0.3\n")
    options = ["--no-browser", "--data", tmp_path / "data.csv", "--observe", "seen=x"]
    command = [sys.executable, "-c", MAIN, "explore", SPEC, *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as process:
        yield process
        process.kill()


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])
        page = browser.new_context(permissions=["clipboard-read", "clipboard-write"]).new_page()
        page.set_default_timeout(PATIENCE)
        expect.set_options(timeout=PATIENCE)
        yield page
        browser.close()


def test_a_visit(server, page):
    url, requests, errors = re.search(r"http\S+", server.stdout.readline())[0], [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(url)
    status, stability = page.locator("#status .status"), page.locator("#stability")
    expect(status.get_by_text("Solved in")).to_be_visible()
    expect(stability.get_by_text("1 stable.")).to_be_visible()
    expect(page.locator(".legend").get_by_text("<u>amount</u>")).to_be_visible()
    assert page.evaluate(SOURCES.format("data") + ".map(x => [...x.data_source.data.y])") == [
        [0.4, 0.3]
    ]

    def box(name):
        return page.locator(".box", has=page.get_by_text(name, exact=True)).locator("input")

    handle = page.locator(".box:has(b:text-is('N')) + .bk-Slider .noUi-handle")
    handle.hover()
    page.mouse.down()
    page.mouse.move(900, 300, steps=3)  # Past the end, which is 5. The button is still down.
    starts_at_4 = ".some(x => x.data.y.some(y => y[0] == 4))"
    page.wait_for_function(SOURCES.format("own") + starts_at_4)
    page.mouse.up()
    page.get_by_text("Overlay order 1").click()
    page.wait_for_function(SOURCES.format("ordinary") + starts_at_4)

    box(Q).fill("2")
    box(Q).press("Enter")
    expect(status.get_by_text("blows up").first).to_be_visible()
    box(Q).fill("0.125")
    page.get_by_role("button", name="Copy --set flags").click()
    expect(status.get_by_text("Solved in")).to_be_visible()
    expect(stability.get_by_text("x = 8.")).to_be_visible()
    flags = """--set 'it'"'"'s <img src=q> $$q$$=0.125' --set N=5"""
    expect(page.locator("#flags code")).to_have_text(flags)
    assert page.evaluate("navigator.clipboard.readText()") == flags
    assert not page.locator("img, u, .choices i, header p b").count()
    assert not errors and all(request.startswith((url, "data:")) for request in requests)

    server.send_signal(signal.SIGINT)
    expect(page.get_by_text("The connection has ended")).to_be_visible()
    assert server.wait(60) == 0 and "Traceback" not in server.stderr.read()
