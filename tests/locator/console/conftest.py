import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from locator.storage.store import Store
from tests.support.console import StoredFeeder, console_client
from tests.support.mosquitto import PATIENCE_S

_OFFLINE = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)


@pytest.fixture
def store(tmp_path):
    with Store(str(tmp_path / "locator.db")) as opened:
        yield opened


@pytest.fixture
def site(store):
    return StoredFeeder(store)


@pytest.fixture
def client(store):
    with console_client(store) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these tests need Chromium on the PATH"
    expect.set_options(timeout=1e3 * PATIENCE_S)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_OFFLINE)


@pytest.fixture
def page(browser):
    """The test fails if the browser reports an error, or a page asks anything of another host."""
    errors = []
    with browser.new_context() as context:
        context.set_default_timeout(1e3 * PATIENCE_S)
        opened = context.new_page()
        opened.on("pageerror", lambda error: errors.append(error.message))
        opened.on("console", lambda said: said.type == "error" and errors.append(said.text))
        opened.on("dialog", lambda dialog: (errors.append("a dialog"), dialog.dismiss()))
        opened.on("request", lambda r: "//127.0.0.1:" in r.url or errors.append(r.url))
        opened.errors = errors
        yield opened
    assert errors == []
