"""Headless Chromium, driven over its debugging pipe. It can resolve no host but loopback."""

import base64
import json
import os
import signal
import subprocess

from station_rig import needed_tool, until

FLAGS = [
    "--headless",
    *(["--no-sandbox"] if os.geteuid() == 0 else []),  # as root, it will not start otherwise
    "--disable-gpu",
    "--hide-scrollbars",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe",
]


class _Chromium:
    def __init__(self, profile):
        program = needed_tool("chromium", "chromium-browser", "google-chrome")
        on_pipes_3_and_4 = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        self.process = subprocess.Popen(
            [*on_pipes_3_and_4, program, *FLAGS, f"--user-data-dir={profile}", "about:blank"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._count, self._unread = 0, b""
        self.requested = []  # every address that its pages have asked for
        self.complaints = []  # uncaught errors of their scripts, and what their policy refused

    def call(self, method, params, session):
        self._count += 1
        request = {"id": self._count, "method": method, "params": params, **session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        while True:
            while b"\0" not in self._unread:
                data = self.process.stdout.read1()
                assert data, "Chromium has ended"
                self._unread += data
            text, self._unread = self._unread.split(b"\0", 1)
            message = json.loads(text)
            if message.get("method") == "Network.requestWillBeSent":
                self.requested.append(message["params"]["request"]["url"])
            refused = message.get("params", {}).get("entry", {}).get("source") == "security"
            if refused or message.get("method") == "Runtime.exceptionThrown":
                self.complaints.append(message["params"])
            if message.get("id") == self._count:
                return message.get("result", {})  # it has none while the page is being replaced


class Browser:
    """One window, with cookies and storage of its own."""

    def __init__(self, profile, chromium=None):
        self._chromium, self._session = chromium or _Chromium(profile), {}
        self.requested, self.complaints = self._chromium.requested, self._chromium.complaints
        self._context = self.call("Target.createBrowserContext")
        target = self.call("Target.createTarget", url="about:blank", **self._context)
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        self._is_first = chromium is None
        for domain in ("Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def another(self):
        """A second person's, which is cheaper than a second Chromium."""
        return Browser(None, self._chromium)

    def call(self, method, **params):
        return self._chromium.call(method, params, self._session)

    def resize(self, width, height=900):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.settle()

    def settle(self):
        """Until a change is painted. Before that, a click or a touch may hit the old layout."""
        self.value("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def open(self, url, width=1280, height=900):
        self.resize(width, height)
        self._navigate("about:blank")  # the page before may still be polling
        self.requested.clear()
        self._navigate(url)

    def value(self, expression):
        options = {"returnByValue": True, "awaitPromise": True}
        reply = self.call("Runtime.evaluate", expression=expression, **options)
        return reply.get("result", {}).get("value")

    def text(self):
        """What a person can see."""
        return self.value("document.body.innerText") or ""

    def wait_for(self, text):
        """Until the page shows this, and its scripts have run."""
        shown = "document.readyState == 'complete' ? document.body.innerText : ''"
        until(lambda: text in (self.value(shown) or ""), text)

    def middle_of(self, selector):
        element = f"document.querySelector({json.dumps(selector)})"
        self.value(f"{element}.scrollIntoView({{block: 'center'}})")
        self.settle()
        box = self.value(f"{element}.getBoundingClientRect().toJSON()")
        return {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}

    def click(self, selector):
        at = self.middle_of(selector)
        for step in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=step, button="left", clickCount=1, **at)

    def touch(self, *places):
        """Each place is the list of the fingers' points at one moment."""
        for index, fingers in enumerate([*places, []]):
            step = "touchStart" if index == 0 else "touchMove" if fingers else "touchEnd"
            self.call("Input.dispatchTouchEvent", type=step, touchPoints=fingers)

    def press(self, *keys):
        for key in keys:
            for step in ("keyDown", "keyUp"):
                self.call("Input.dispatchKeyEvent", type=step, key=key)

    def fill(self, selector, text):
        self.click(selector)
        self.call("Input.insertText", text=text)

    def screenshot(self, path):
        """The whole page."""
        size = self.call("Page.getLayoutMetrics")["cssContentSize"] | {"scale": 1}
        shot = self.call("Page.captureScreenshot", clip=size, captureBeyondViewport=True)
        path.write_bytes(base64.b64decode(shot["data"]))

    def pdf(self, path):
        """On A4."""
        printed = self.call("Page.printToPDF", paperWidth=8.27, paperHeight=11.69)
        path.write_bytes(base64.b64decode(printed["data"]))

    def close(self):
        if self._is_first:
            os.killpg(self._chromium.process.pid, signal.SIGKILL)
            self._chromium.process.communicate()
        else:
            self._chromium.call("Target.disposeBrowserContext", self._context, {})

    def _navigate(self, url):
        self.call("Page.navigate", url=url)
        state = "[document.readyState, location.href == 'about:blank']"  # a page may redirect
        until(lambda: self.value(state) == ["complete", url == "about:blank"])
