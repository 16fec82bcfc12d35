"""Drives Chromium and Firefox through one small interface, with real clicks, taps and keys.

Playwright drives only its own build of Firefox. Debian's build is therefore driven through WebDriver BiDi, the W3C's
protocol, which Firefox speaks on a loopback port.
"""

import itertools
import json
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from playwright.sync_api import sync_playwright

TIMEOUT_S = 60
FIREFOX_KEYS = {"Enter": "\ue007", "Tab": "\ue004"}
COARSE_POINTER = 1  # These are Firefox's flags for what a pointer can do.
FINE_POINTER_THAT_HOVERS = 6


class Screen(NamedTuple):
    width: int
    height: int
    has_touch: bool


LAPTOP = Screen(1280, 720, has_touch=False)
PHONE = Screen(360, 740, has_touch=True)


def wait_for(condition, what):
    """Return the first true value of `condition()`."""
    deadline_s = time.monotonic() + TIMEOUT_S
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"waited in vain for {what}"
        time.sleep(0.02)
    return value


def element(selector, text=None):
    """Return the JavaScript for the first element that matches a selector, and has this text if one is given."""
    test = "true" if text is None else f"it.textContent === {json.dumps(text)}"
    return f"[...document.querySelectorAll({json.dumps(selector)})].find((it) => {test})"


class Tab:
    """One tab of a browser. A subclass provides `navigate`, `evaluate`, `press_at`, `press_key` and `go_back`."""

    def __init__(self, screen):
        self.screen = screen
        self.errors = []

    def open(self, path, address=""):
        self.navigate("about:blank")
        self.navigate(Path(path).absolute().as_uri() + address)
        self.settle()

    def wait_until(self, expression):
        wait_for(lambda: self.evaluate(f"Boolean({expression})"), expression)

    def settle(self):
        """Wait until the page has answered the last input, and has drawn its charts."""
        self.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(() => done(0))))")
        self.wait_until("history.state?.visit === shownVisit && detail.getAttribute('aria-busy') === 'false'")

    def texts(self, selector):
        return self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})].map((it) => it.innerText)")

    def boxes(self, selector):
        """Return where each element that matches lies in the window."""
        elements = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.evaluate(f"{elements}.map((it) => it.getBoundingClientRect().toJSON())")

    def focused_text(self):
        return self.evaluate("document.activeElement.textContent.slice(0, 100)")

    def press(self, selector, text=None):
        """Scroll to an element, and click or tap its middle. Return how far the page was then scrolled."""
        self.evaluate(f"{element(selector, text)}.scrollIntoView({{block: 'center'}}) && null")
        box = self.evaluate(f"{element(selector, text)}.getClientRects()[0].toJSON()")
        scroll_px = self.evaluate("scrollY")
        address = self.evaluate(f"{element(selector, text)}.hash")
        self.press_at(round(box["x"] + box["width"] / 2), round(box["y"] + box["height"] / 2))
        if address:  # A browser may turn a tap into a click some time later.
            self.wait_until(f"location.hash === {json.dumps(address)}")
        self.settle()
        return scroll_px

    def type(self, keys):
        for key in keys:
            self.press_key(key)
        self.settle()

    def back(self):
        address = self.evaluate("location.hash")
        self.go_back()
        self.wait_until(f"location.hash !== {json.dumps(address)}")
        self.settle()


class ChromiumTab(Tab):
    def __init__(self, screen, page):
        super().__init__(screen)
        page.on("pageerror", self.errors.append)
        self.navigate = page.goto
        self.evaluate = page.evaluate
        self.press_at = page.touchscreen.tap if screen.has_touch else page.mouse.click
        self.press_key = page.keyboard.press
        self.go_back = page.go_back


class FirefoxTab(Tab):
    def __init__(self, screen, socket):
        super().__init__(screen)
        self._socket = socket
        self._ids = itertools.count()
        self._call("session.new", capabilities={})
        self._call("session.subscribe", events=["log.entryAdded"])
        self._context = self._call("browsingContext.create", type="tab")["context"]
        viewport = {"width": screen.width, "height": screen.height}
        self._call("browsingContext.setViewport", context=self._context, viewport=viewport)

    def _call(self, method, **params):
        call_id = next(self._ids)
        self._socket.send(json.dumps({"id": call_id, "method": method, "params": params}))
        while (message := json.loads(self._socket.recv(TIMEOUT_S))).get("id") != call_id:
            if message["params"].get("level") == "error":
                self.errors.append(message["params"]["text"])
        assert message["type"] == "success", message
        return message["result"]

    def navigate(self, url):
        self._call("browsingContext.navigate", context=self._context, url=url, wait="complete")

    def evaluate(self, expression):
        as_json = f"Promise.resolve({expression}).then((value) => JSON.stringify(value ?? null))"
        answer = self._call("script.evaluate", expression=as_json, target={"context": self._context}, awaitPromise=True)
        assert answer["type"] == "success", answer["exceptionDetails"]["text"]
        return json.loads(answer["result"]["value"])

    def _perform(self, **source):
        self._call("input.performActions", context=self._context, actions=[source])

    def press_at(self, x, y):
        kind = "touch" if self.screen.has_touch else "mouse"
        actions = [
            {"type": "pointerMove", "x": x, "y": y},
            {"type": "pointerDown", "button": 0},
            {"type": "pointerUp", "button": 0},
        ]
        self._perform(type="pointer", id=kind, parameters={"pointerType": kind}, actions=actions)

    def press_key(self, key):
        actions = [{"type": kind, "value": FIREFOX_KEYS.get(key, key)} for kind in ("keyDown", "keyUp")]
        self._perform(type="key", id="keyboard", actions=actions)

    def go_back(self):
        self._call("browsingContext.traverseHistory", context=self._context, delta=-1)


@contextmanager
def chromium_tab(screen):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        viewport = {"width": screen.width, "height": screen.height}
        page = browser.new_page(offline=True, viewport=viewport, is_mobile=screen.has_touch, has_touch=screen.has_touch)
        yield ChromiumTab(screen, page)


@contextmanager
def firefox_tab(screen, profile):
    """Start Firefox offline, with a new profile in the empty folder `profile`."""
    from websockets.sync.client import connect

    pointer = COARSE_POINTER if screen.has_touch else FINE_POINTER_THAT_HOVERS
    preferences = {
        "network.dns.disabled": True,
        "dom.w3c_touch_events.enabled": int(screen.has_touch),
        "ui.primaryPointerCapabilities": pointer,
        "ui.allPointerCapabilities": pointer,
    }
    lines = [f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in preferences.items()]
    (profile / "user.js").write_text("".join(lines))
    command = ["firefox-esr", "--headless", "--offline", "--profile", profile, "--remote-debugging-port", "0"]
    server_file = profile / "WebDriverBiDiServer.json"
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: server_file.exists() and server_file.read_text().strip().endswith("}"), "Firefox to start")
            port = json.loads(server_file.read_text())["ws_port"]
            with connect(f"ws://127.0.0.1:{port}/session", proxy=None, max_size=None) as socket:
                yield FirefoxTab(screen, socket)
        finally:
            process.terminate()
