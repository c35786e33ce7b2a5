import re

import pytest
from playwright.sync_api import expect

from core import site
from core.parsing import parse_datetime
from operations.timetable import scheduler
from tests.market import SHARE

pytestmark = pytest.mark.slow

PDF = {"name": "paper.pdf", "mimeType": "application/pdf", "buffer": b"%PDF"}


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def sign(page, name):
    press(page, name)
    press(page, re.compile(r"^Sign( \d|$)"))


def follow(page, name):
    page.get_by_role("link", name=name).first.click()


def status(page):
    return expect(page.locator(".q-facts .q-badge").first)


def open_in_admin(staff, page):
    staff.goto(page.url.replace("/portal/", "/admin/"))


def move_to(text):
    scheduler.run_due(lambda: parse_datetime(text), is_replay=True)
    site.set_demo_clock(parse_datetime(text))


def test_a_lodgement_and_a_security_interest_go_through_the_admin_and_back(browse):
    broker, staff = browse("broker-b"), browse("operator")
    broker.goto("/portal/new/lodgements/")
    broker.get_by_label("Account*", exact=True).fill("B-H")
    broker.get_by_label("Security (ISIN)").select_option(SHARE)
    broker.get_by_label("Quantity").fill("1 000")
    broker.get_by_label("Your reference").fill("WEB-1")
    broker.get_by_role("button", name="Send").dblclick()
    status(broker).to_have_text("pending")

    staff.goto("/admin/queue/")
    staff.get_by_role("checkbox", name="WEB-1").check()
    sign(staff, "Review selected")
    follow(staff, "WEB-1")
    press(staff, "Record the registry's confirmation")
    staff.get_by_label("Quantity confirmed").fill("900")
    sign(staff, "Review again")
    status(staff).to_have_text("approved")
    supervisor = browse("supervisor")
    supervisor.goto(staff.url)
    sign(supervisor, "Countersign")
    status(supervisor).to_have_text("incomplete")

    broker.goto("/portal/new/security_interests/")
    broker.get_by_label("Security (ISIN)").select_option(SHARE)
    broker.get_by_label("Debtor's account").fill("B-H")
    expect(broker.locator("[aria-live]")).to_contain_text("900")
    broker.get_by_label("Quantity").fill("600")
    broker.get_by_label("Secured party's account").fill("C-H")
    broker.get_by_label("Security agreement").set_input_files(PDF)
    broker.get_by_label("Debtor's indemnity").set_input_files(PDF)
    press(broker, "Send")
    status(broker).to_have_text("pending")
    open_in_admin(staff, broker)
    sign(staff, "Approve")
    supervisor.goto(staff.url)
    sign(supervisor, "Countersign")
    status(supervisor).to_have_text("active")

    broker.reload()
    with broker.expect_download() as report:
        follow(broker, "Report CSD-SIR")
    assert report.value.path().read_bytes().startswith(b"%PDF")
    broker.goto("/portal/lists/holdings/")
    expect(broker.get_by_role("row", name=SHARE)).to_contain_text("900600300")
    follow(broker, "Inbox")
    expect(broker.locator("main")).to_contain_text("Lodgement WEB-1: incomplete")


def test_a_fail_goes_from_the_main_cycle_to_its_paid_invoice(browse):
    broker, operator, supervisor = browse("broker-b"), browse("operator"), browse("supervisor")
    move_to("2026-04-15 11:30")
    broker.goto("/portal/lists/fails/")
    follow(broker, "SHORT-CASH")
    expect(broker.locator("main")).to_contain_text("Short of cash")

    move_to("2026-04-16 17:40")
    operator.goto("/admin/lists/decisions/")
    follow(operator, "SHORT-CASH")
    expect(operator.locator(".q-chain")).to_contain_text("B (at fault)")
    follow(operator, "Decide: compensation")
    operator.get_by_label("Valuation adjustment").fill("10")
    expect(operator.locator("[aria-live]")).to_contain_text("500 × (2,440 − 2,232 × (1 − 1%))")
    press(operator, "Send")
    status(operator).to_have_text("unsigned")
    open_in_admin(supervisor, operator)
    sign(supervisor, "Countersign")
    status(supervisor).to_have_text("completed")

    broker.reload()
    follow(broker, "INV-2026")
    status(broker).to_have_text("unpaid")
    open_in_admin(operator, broker)
    follow(operator, "Record a payment")
    operator.get_by_label("Amount").fill(
        "187 190"
    )  # This invoice, and what is left of an older one.
    press(operator, "Send")
    status(operator).to_have_text("unsigned")
    open_in_admin(supervisor, operator)
    sign(supervisor, "Countersign")
    status(supervisor).to_have_text("completed")
    broker.reload()
    status(broker).to_have_text("paid")


def test_a_default_goes_from_the_control_room_to_a_signed_set_of_decisions(browse):
    operator, supervisor = browse("operator"), browse("supervisor")
    operator.get_by_role("group", name="In default").get_by_text("Open business").click()
    operator.wait_for_url("**/open/")
    expect(operator.get_by_role("row", name="X-CSD").first).to_contain_text("unfilled")
    follow(operator, "Preview a set of decisions")
    operator.get_by_label("Method: Z-2").select_option("compensation")
    operator.get_by_label("Valuation adjustment: Z-2").fill("5")
    operator.get_by_label("Method: Z-3").select_option("close_out")
    operator.get_by_label("Broker's account: Z-3").fill("X-CSD")
    press(operator, "Preview")
    expect(operator.get_by_role("group", name="Effect on each")).to_contain_text("46,008.00")
    press(operator, "Send for a second signature")
    status(operator).to_have_text("unsigned")
    supervisor.goto(operator.url)
    expect(supervisor.get_by_role("group", name="Effect on each")).to_contain_text("46,008.00")
    sign(supervisor, "Countersign")
    status(supervisor).to_have_text("completed")


def test_a_preview_that_cannot_be_renewed_does_not_stay_beside_other_values(browse, settings):
    page = browse("broker-b")
    page.goto("/portal/new/withdrawals/")
    page.get_by_label("Currency").select_option("KZT")
    page.get_by_label("Amount").fill("99999999")
    preview = page.locator("#form + [aria-live]")
    expect(preview).to_contain_text("Amount: At most")
    settings.PORTAL_PAGES_A_MINUTE = 0
    with page.expect_response(lambda response: response.status == 429):
        page.get_by_label("Amount").fill("1")
    expect(preview).not_to_contain_text("Amount: At most", timeout=5000)
