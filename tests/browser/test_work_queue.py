"""A busy day's work, counted in clicks."""

import re

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from core.actors import CSD
from depository.models import Request
from operations.audit import full_audit
from tests.browser.checks import faults_of

LONG = 180_000


def test_an_operator_and_a_supervisor_clear_300_mixed_items_in_under_30_clicks(browse, busy_demo):
    waiting = Request.waiting_for(CSD)
    before, clicks = dict(waiting.values_list("pk", "kind")), []
    desks = [browse(name) for name in ("operator", "supervisor")]

    def click(page, role, name):
        clicks.append(name)
        page.get_by_role(role, name=name).first.click(timeout=LONG)
        page.wait_for_load_state(timeout=LONG)

    def cleared():
        return before.keys() - set(waiting.values_list("pk", flat=True))

    for page in desks:
        page.set_viewport_size({"width": 1280, "height": 800})
        click(page, "link", "Work queue")
    for turn, page in enumerate(desks * 3):
        if len(cleared()) >= 300:
            break
        click(page, "button", "Review all that I can act on")
        expect(page.get_by_role("group", name="Totals").first).to_contain_text("KZ")
        expect(page.get_by_role("group", name="Balances").first).to_be_visible()
        if not turn:
            expect(page.get_by_role("group", name="Unusual")).to_contain_text("first payment")
            assert faults_of(page, Axe()) == []
        click(page, "button", re.compile(r"^Sign( \d|$)"))
    assert len(cleared()) >= 300 and len(clicks) < 30
    assert len({before[number] for number in cleared()}) > 10
    assert full_audit.faults() == []
