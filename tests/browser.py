"""Debian's Chromium, driven by Playwright."""

import contextlib
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.rig import PATIENCE_S


@contextlib.contextmanager
def chromium(*flags):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs the Chromium browser")
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        arguments = ["--disable-background-networking", *flags]
        with contextlib.closing(
            playwright.chromium.launch(executable_path=program, args=arguments)
        ) as browser:
            yield browser
