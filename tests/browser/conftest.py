import os
import shutil

import pytest
from django.test.testcases import LiveServerThread
from playwright.sync_api import expect, sync_playwright

CHROMIUM = (
    os.environ.get("QOIMA_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
)

# As patient as Playwright's actions are: its five seconds would time a busy machine.
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def chromium(demo_template):
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with pytest.MonkeyPatch.context() as patch, sync_playwright() as playwright:
        # Playwright runs an event loop in this thread.
        patch.setenv("DJANGO_ALLOW_ASYNC_UNSAFE", "1")
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-background-networking"]
        )
        yield browser
        browser.close()


@pytest.fixture
def browse(chromium, demo):
    """Opens the demo in a window of its own, signed in through the real form."""
    server, windows = LiveServerThread("127.0.0.1", lambda application: application), []
    server.daemon = True
    server.start()
    server.is_ready.wait()

    def signed_in(username):
        window = chromium.new_context(base_url=f"http://127.0.0.1:{server.port}")
        windows.append(window)
        page = window.new_page()
        page.goto("/login/")
        page.get_by_label("Username").fill(username)
        page.get_by_label("Password").fill("qoima-demo")
        page.keyboard.press("Enter")
        page.wait_for_url(lambda url: "/login/" not in url)
        return page

    yield signed_in
    for window in windows:
        window.close()
    server.terminate()
