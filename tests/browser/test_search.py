"""Finding one client among 20,000."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from depository.models import Account, User
from ledger.models import Position
from tests.browser.checks import SIDEWAYS, faults_of
from web.common.listing import LISTINGS

DESK = {"width": 1280, "height": 800}


def a_client():
    account = Account.objects.get(pk="A-C12347")
    _mark, _colour, animal, number = account.holder.split()
    return account, f"{animal[1:].upper()} {number[1:]}"


def test_a_broker_finds_one_client_and_has_its_statement_in_four_steps(browse, busy_demo):
    page, (account, part) = browse("broker-a"), a_client()
    page.set_viewport_size(DESK)
    page.get_by_role("searchbox").fill(part)
    page.keyboard.press("Enter")
    page.get_by_role("link", name=account.code).first.click()
    page.get_by_role("link", name="Account statement").click()
    expect(page.locator("main")).to_contain_text(account.holder)
    with page.expect_download() as statement:
        page.get_by_role("button", name="PDF").click()
    assert statement.value.path().read_bytes().startswith(b"%PDF")
    assert faults_of(page, Axe()) == []


def test_a_picker_is_worked_from_the_keyboard_in_both_sites(browse, busy_demo):
    account, part = a_client()
    held = Position.objects.filter(holder=account.code).first()
    for name, form, label in (
        ("broker-a", "/portal/new/transfers/", "From account"),
        ("operator", "/admin/new/trades/", "Seller's account"),
    ):
        page, complaints = browse(name), []
        page.on("console", complaints.append)
        page.goto(form)
        page.get_by_label("Security (ISIN)").select_option(held.asset)
        box = page.get_by_label(label)
        box.fill(part)
        option = page.get_by_role("option", name=account.holder)
        expect(option).to_contain_text(f"free: {held.free:,}")
        assert faults_of(page, Axe()) == complaints == []
        box.press("ArrowDown")
        box.press("Enter")
        expect(box).to_have_value(account.code)
        expect(page.locator(".q-picked").first).to_contain_text(account.holder)


def test_no_list_scrolls_sideways(browse, busy_demo):
    too_wide = []
    for name, area in (("broker-a", "portal"), ("operator", "admin")):
        page = browse(name)
        page.set_viewport_size(DESK)
        lists = [key for key, one in LISTINGS.items() if area == "admin" or not one.staff_only]
        for language in ("en", "ru"):
            User.objects.filter(username=name).update(language=language)
            for address in ("find/?q=000", *(f"lists/{key}/" for key in lists)):
                assert page.goto(f"/{area}/{address}").ok, address
                too_wide += [(area, address, language)] * page.evaluate(SIDEWAYS)
    assert too_wide == []
