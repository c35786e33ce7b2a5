"""A code that was typed is never replaced by a suggestion that nobody chose."""

import pytest
from playwright.sync_api import expect


@pytest.mark.slow
def test_enter_keeps_the_typed_code_however_late_the_suggestions_come(browse):
    page, delayed = browse("broker-b"), []
    page.goto("/portal/new/transfers/")
    box, options = (
        page.get_by_label("To account"),
        page.get_by_role("listbox").get_by_role("option"),
    )
    box.fill("B-")
    expect(options.first).to_contain_text("B-")

    page.route("**/pick/**", lambda route: delayed.append(route))
    with page.expect_request("**/pick/**"):
        box.fill("C-H")
    expect(options).to_have_count(0)
    box.press("ArrowUp")
    box.press("Enter")
    expect(box).to_have_value("C-H")
    page.unroute("**/pick/**")
    assert delayed

    box.fill("B-")
    expect(options.first).to_be_visible()
    box.press("Enter")
    expect(box).to_have_value("B-")

    box.press("ArrowDown")
    expect(options.first).to_be_visible()
    first = options.first.locator("b").inner_text()
    box.press("ArrowDown")
    box.press("Enter")
    expect(box).to_have_value(first)
    expect(page.locator(".q-picked").last).not_to_be_empty()
