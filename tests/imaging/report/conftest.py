"""An image that is known by heart, and headless Chromium, driven through its DevTools pipe."""

import base64
import json
import os
import select
import shutil
import subprocess

import numpy as np
import pytest

import headfem as hf
from headfem.geometry.surface import icosphere
from headfem.imaging.cortex.image import CorticalImage

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
    "--window-size=1200,1000",
]


class Browser:
    def __init__(self, program, profile):
        (their_in, self._out), (self._in, their_out) = os.pipe(), os.pipe()
        sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
        # Chromium reads commands from descriptor 3 and answers on 4.
        launcher = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        command = [program, *FLAGS, *sandbox, f"--user-data-dir={profile}", "about:blank"]
        self._process = subprocess.Popen(launcher + command, stdin=their_in, stdout=their_out)
        os.close(their_in)
        os.close(their_out)
        self._buffer, self._count, self._session, self.events = b"", 0, {}, []
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.send(f"{domain}.enable")

    def close(self):
        os.close(self._out)  # Chromium ends when its pipe closes
        try:
            self._process.wait(20)
        finally:
            self._process.kill()
            os.close(self._in)

    def send(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        os.write(self._out, json.dumps(message).encode() + b"\0")
        while (answer := self._receive()).get("id") != self._count:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        while b"\0" not in self._buffer:
            assert select.select([self._in], [], [], 120)[0], "Chromium does not answer"
            received = os.read(self._in, 1 << 20)
            assert received, "Chromium has ended"
            self._buffer += received
        text, self._buffer = self._buffer.split(b"\0", 1)
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def seen(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def run(self, script):
        """The value of a script, once the page has drawn what it asked for."""
        frames = "await new Promise(done => requestAnimationFrame(() => setTimeout(done)))"
        expression = f"(async () => {{ {frames}; return {script} }})()"
        answer = self.send(
            "Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def open(self, path):
        self.events.clear()
        self.send("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self._receive()
        for _ in range(2000):
            if self.run("!document.getElementById('unready')") or self.errors:
                return
        raise AssertionError("The report never drew its maps")

    @property
    def errors(self):
        kinds = ("Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening")
        return [event for kind in kinds for event in self.seen(kind)]

    @property
    def requests(self):
        urls = [event["request"]["url"] for event in self.seen("Network.requestWillBeSent")]
        return [url for url in urls if not url.startswith(("data:", "blob:"))]

    def mouse(self, action, selector, x=0.5, y=0.5):
        """Press, move or release at a share of an element's width and height."""
        element = f"document.querySelector({json.dumps(selector)})"
        self.run(f"{element}.scrollIntoView({{block: 'nearest'}})")
        box = self.run(f"{element}.getBoundingClientRect().toJSON()")
        place = {"x": box["x"] + x * box["width"], "y": box["y"] + y * box["height"]}
        self.send("Input.dispatchMouseEvent", type=action, button="left", clickCount=1, **place)

    def click(self, selector, x=0.5, y=0.5):
        self.mouse("mousePressed", selector, x, y)
        self.mouse("mouseReleased", selector, x, y)

    def screenshot(self):
        size = self.send("Page.getLayoutMetrics")["cssContentSize"]
        options = {"captureBeyondViewport": True, "clip": {**size, "scale": 1}}
        return base64.b64decode(self.send("Page.captureScreenshot", **options)["data"])


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        stop = pytest.fail if os.environ.get("HEADFEM_REQUIRE_BROWSER") else pytest.skip
        stop("needs chromium on the PATH")
    browser = Browser(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture(scope="session")
def make_image():
    """Make an image that is positive on the left at first, and on the right at its peak, 150 ms."""

    def make(names=(), **changes):
        cortex, sites = icosphere(0.08, 4), hf.spiral_points(40, 0)
        names = [*names, *(f"E{i}" for i in range(len(names), len(sites)))]
        times = np.linspace(0, 0.2, 41)
        course = -np.sin(10 * np.pi * times) * np.where(times < 0.1, 0.5, 1)
        fields = {
            "points": cortex.points,
            "triangles": cortex.triangles,
            "potential": np.outer(20e-6 * cortex.points[:, 0] / 0.08, course),
            "times": times,
            "electrodes": hf.Electrodes(names, 0.09 * sites),
            "data": np.outer(5e-6 * sites[:, 0], course),
            "scalp": icosphere(0.09, 3),
            "method": "tikhonov",
            "parameter": 0.01,
            "settings": {"penalty": "laplacian"},
            "std": np.full(len(cortex.points), 1.5e-6),
            "resolution": 0.04 - cortex.points[:, 2] / 8,
            "covered": cortex.points[:, 2] > 0,
            "left_out_error": np.full(len(sites), 1e-7),
            "suspects": (),
        }
        return CorticalImage(**fields | changes)

    return make
