from urllib.parse import urlsplit

import pytest
from axe_playwright_python.sync_playwright import Axe
from django.urls import resolve, reverse
from playwright.sync_api import expect

from depository.models import Request, User
from tests.browser.checks import faults_of

DOWNLOADS = {
    "attachment",
    "request_report",
    "report",
    "template",
    "upload_file",
    "mt_file",
    "payment_order",
    "schema",
}
LINKS = """[...document.querySelectorAll('a[href^="/"], form[method=get][action]')]
    .map(element => element.href || element.action)"""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif("not config.getoption('crawl')", reason="add --crawl; CI does"),
]


def kind_of_page(url):
    """Pages of one kind differ only in their data, so one of each is enough."""
    match = resolve(urlsplit(url).path)
    if match.url_name == "request":
        return Request.objects.get(pk=match.kwargs["number"]).kind
    return match.view_name, match.kwargs.get("name")


def open_whole(page, url):
    """Scripts draw a form's preview and the API's page after the browser calls them loaded."""
    page.goto(url)
    expect(page.locator(".htmx-request")).to_have_count(0)
    if resolve(urlsplit(url).path).view_name == "api:docs":
        page.get_by_role("link", name=reverse("api:schema")).wait_for()


def crawl(page, inspect=lambda page: None):
    problems, waiting, seen = [], [page.url], {kind_of_page(page.url)}
    host = urlsplit(page.url).netloc
    page.on("console", lambda message: problems.append((page.url, message.text)))
    page.on("pageerror", lambda error: problems.append((page.url, error)))
    page.on(
        "response",
        lambda answer: answer.status >= 400 and problems.append((answer.url, answer.status)),
    )
    page.on(
        "request",
        lambda call: urlsplit(call.url).netloc not in (host, "") and problems.append(call.url),
    )
    while waiting:
        url = waiting.pop(0)
        if resolve(urlsplit(url).path).url_name in DOWNLOADS or "format=" in url:
            assert page.request.get(url).ok, url
            continue
        open_whole(page, url)
        inspect(page)
        for link in page.evaluate(LINKS):
            kind = "template" if "/templates/" in link else kind_of_page(link)
            if kind not in seen:
                seen.add(kind)
                waiting.append(link)
    assert problems == []
    return len(seen)


@pytest.mark.parametrize("username", ["auditor", "broker-a-viewer"])
def test_every_page_opens_with_no_error_or_console_message(browse, username):
    assert crawl(browse(username)) > 45


def test_the_portal_fits_a_phone(browse):
    page, found = browse("custodian"), []
    page.set_viewport_size({"width": 390, "height": 800})

    def inspect(page):
        if "/api/" in page.url:
            return
        if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
            found.append((page.url, "wider than the phone"))

    assert crawl(page, inspect) > 80
    assert found == []


@pytest.mark.parametrize(("username", "language"), [("supervisor", "ru"), ("broker-a", "en")])
def test_no_busy_page_scrolls_sideways_or_has_a_serious_axe_violation(
    browse, busy_demo, username, language
):
    """Russian is the wider, and the admin has the less room."""
    User.objects.filter(username=username).update(language=language)
    page, axe, found = browse(username), Axe(), []
    page.set_viewport_size({"width": 1280, "height": 800})

    def inspect(page):
        if "/api/" not in page.url:
            found.extend((page.url, fault) for fault in faults_of(page, axe))

    assert crawl(page, inspect) > 80
    assert found == []
