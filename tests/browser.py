"""Read pages as text, and as Chromium shows them."""

import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.text, self.links = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def in_chromium(address, profile, *more):
    """With no network but loopback."""
    offline = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["headless", "no-first-run", "dump-dom", *(f"disable-{feature}" for feature in offline), *more]
    flags += [f"user-data-dir={profile}", "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "no-proxy-server"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags), address]
    return Page(subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout)
