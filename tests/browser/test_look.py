"""What both sites share: the typeface, the themes, lists, date inputs and refreshing pages."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from depository.models import User
from gateway.models import Upload
from tests.browser.checks import faults_of

pytestmark = pytest.mark.slow

LAPTOP = {"width": 1366, "height": 768}
LOADED_FONTS = """document.fonts.ready.then(fonts =>
    [...fonts].filter(one => one.status == "loaded").map(one => one.family))"""


def await_refresh(page, selector):
    page.locator(selector).element_handle().wait_for_element_state("hidden")


def test_a_list_starts_with_its_rows_and_offers_bulk_actions_for_a_selection(browse):
    page = browse("operator")
    page.set_viewport_size(LAPTOP)
    page.goto("/admin/queue/")
    assert "Noto Sans" in page.evaluate(LOADED_FONTS)
    assert page.locator("tbody tr").first.bounding_box()["y"] < LAPTOP["height"] / 3
    review = page.get_by_role("button", name="Review selected")
    expect(review).to_be_hidden()
    page.locator("tbody").get_by_role("checkbox").first.check()
    expect(review).to_be_in_viewport()

    page.goto("/admin/lists/journal/")
    page.locator("tbody tr").last.scroll_into_view_if_needed()
    expect(page.locator("tbody tr").first).not_to_be_in_viewport()
    expect(page.locator("thead")).to_be_in_viewport()


def test_the_chosen_theme_stays_and_is_legible(browse):
    page = browse("broker-b")
    page.locator(".q-bar summary").click()
    page.get_by_role("button", name="Light or dark theme").click()
    for address in ("", "lists/obligations/", "new/instructions/"):
        page.goto(f"/portal/{address}")
        expect(page.locator("html")).to_have_css("color-scheme", "dark")
        assert faults_of(page, Axe()) == []


def test_a_form_is_found_by_its_words_and_takes_a_date_from_the_calendar(browse):
    User.objects.update(language="ru")
    page = browse("broker-b")
    page.goto("/portal/new/")
    page.locator("main").get_by_role("searchbox").fill("поставку ПОРУЧ")
    page.locator(".q-menu").get_by_role("link").click()
    box, calendar = page.locator(".q-date input").all()
    box.fill("17.04.2026")
    page.locator(".q-date button").click()
    expect(calendar).to_have_value("2026-04-17")
    calendar.evaluate("one => { one.value = '2026-05-04'; one.dispatchEvent(new Event('change')) }")
    expect(box).to_have_value("04.05.2026")


def test_the_order_book_keeps_scroll_and_focus_as_it_refreshes(browse):
    page = browse("broker-a")
    page.set_viewport_size({"width": 300, "height": 500})
    page.goto("/portal/repo/books/")
    page.locator("table a[href*='/books/']").first.click()
    cancel = page.get_by_role("button", name="Cancel").last
    cancel.focus()
    place = "[scrollY, document.querySelector('#own .q-scroll').scrollLeft]"
    before = page.evaluate(place)
    await_refresh(page, "#own")
    expect(cancel).to_be_focused()
    assert page.evaluate(place) == before and all(before)


def test_a_preview_arrives_on_the_uploads_page_with_nothing_in_the_console(browse):
    page, complaints = browse("operator"), []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error.stack))
    page.goto("/admin/upload/?kind=cash_credits")
    rows = b"reference,participant,currency,amount\nC1,B,KZT,100\n"
    file = {"name": "my credits.csv", "mimeType": "text/csv", "buffer": rows}
    page.locator("[type=file]").set_input_files(file)
    page.get_by_role("button", name="Check the file").click()
    expect(page.locator("h1")).to_have_text(file["name"])
    upload = Upload.objects.filter(name=file["name"])
    upload.update(status=Upload.CHECKING)  # As a large file is, until a worker has read it.
    page.reload()
    await_refresh(page, "#upload")
    upload.update(status=Upload.CHECKED)
    expect(page.locator("#upload button")).to_be_visible()
    assert complaints == []
