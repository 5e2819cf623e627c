"""The page in headless Chromium, driven through its DevTools pipe."""

import json
import shutil
import subprocess

import pytest
from report_cases import cycles, network

from mpienkpf.cli.main import main

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")]
NAME = "t<img src=a.png onerror=document.title=1>&amp;$x_$ 雨" + "w" * 80
UNITS, RIGHT_TO_LEFT = '"><script>document.title=1</script>', "\u202e"


class Browser:
    def __init__(self, process):
        self.process, self.events, self.calls, self.unread, self.session = process, [], 0, b"", {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        self.call("Page.enable")
        self.call("Network.enable")
        self.call("Page.setBypassCSP", enabled=True)  # The page must not need its policy.

    def receive(self):
        while b"\0" not in self.unread:
            self.unread += (part := self.process.stdout.read1())
            assert part, "Chromium has ended"
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        self.calls += 1
        message = {"id": self.calls, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (answer := self.receive()).get("id") != self.calls:
            pass
        return answer["result"]

    def open(self, path):
        """Returns what the page asked for, apart from what it holds."""
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not any(each.get("method") == "Page.loadEventFired" for each in self.events):
            self.receive()
        asked = (each["params"] for each in self.events if each.get("method") == "Network.requestWillBeSent")
        return [url for each in asked if not (url := each["request"]["url"]).startswith("data:")]

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]


@pytest.fixture
def browser(tmp_path):
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--remote-debugging-pipe"]
    flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", CHROMIUM, *flags]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, f"--user-data-dir={tmp_path / 'profile'}"], **pipes) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


def test_a_hundred_cycles_with_markup_in_every_name(tmp_path, browser):
    (folder := tmp_path / f"<b>{RIGHT_TO_LEFT}").mkdir()
    (table := folder / "<i>it's.csv").write_text(f"variable,lat,lon,level,value,error\n{NAME},45,5,500,1,1\n")
    page, paths = tmp_path / "r.html", cycles(network(folder, NAME, UNITS, "--verify", table), folder, 100)
    assert main(["report", *paths, "--output", page]) == 0
    assert page.stat().st_size < 10_000_000

    (control := tmp_path / "control.html").write_text(NAME)
    assert browser.open(control) == [control.as_uri(), (tmp_path / "a.png").as_uri()]
    assert browser.open(page) == [page.as_uri()]
    assert browser.value("document.title") == "Report on 100 analyses, cycles 0 to 99"
    assert browser.value("document.querySelectorAll('script, i, [onerror]').length") == 0
    text = browser.value("document.body.innerText")
    assert f"{NAME} ({UNITS})" in text and "from <i>it's.csv" in text and "<b>\\u202e" in text
    assert RIGHT_TO_LEFT not in text
    widths = browser.value("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) > 15 and min(widths) > 0
    assert browser.value("[...document.links].every(link => document.querySelector(link.hash))")
    for width in (1400, 360):
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.call("Emulation.setDeviceMetricsOverride", **metrics)
        assert browser.value("document.documentElement.scrollWidth") <= width
