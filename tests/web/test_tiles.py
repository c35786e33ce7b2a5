"""A count opens exactly the rows that it counts, and a figure is the same on every page."""

import re
from urllib.parse import urlsplit

import pytest
from lxml import html

from core import site
from core.money import Money
from core.parsing import parse_datetime
from depository.models import DeliveryFailure
from operations.forecast import forecasts, what_if
from operations.timetable import scheduler
from settlement.models import Cycle
from tests.market import BOND, SHARE
from tests.settlement.test_off_market import off_market
from tests.web.desk import words

PAGES = {
    "operator": ["", "queue/", "outboxes/", "participants/Z/open/", "participants/A/open/"],
    "broker-a": ["", "queue/"],
    "custodian-authoriser": ["", "queue/"],
}
# Their tables are cut short, with a count and a link to the rest.
RECORDS = ["participants/A/", "accounts/A-H/", f"products/{SHARE}/", "find/?q=000"]
CUTS = {
    "web.staff.views.control_room": ["MOST"],
    "web.staff.views.open_business": ["MOST"],
    "web.common.views.detail_pages": ["RECENT", "ACCOUNTS_SHOWN", "FOUND_SHOWN"],
    "web.common.views.repo_books": ["OWN_ROWS"],
}


def tree(client, address):
    page = client.get(address)
    assert page.status_code == 200, address
    return html.fromstring(page.text)


def number(text):
    return int(text.replace(",", ""))


def counted_links(page):
    for link in page.xpath("//a[@href]"):
        text, around = (" ".join(one.text_content().split()) for one in (link, link.getparent()))
        found = re.fullmatch(r"(?:.+: )?([\d,]+)", text)
        if text == "Show all":
            found = re.search(r"\d of ([\d,]+)", around)
        if found:
            yield link.get("href"), number(found[1])


def rows_behind(client, address):
    page = tree(client, address)
    if extent := page.find_class("q-extent"):
        return number(re.search(r"\d of ([\d,]+)", extent[0].text_content())[1])
    assert not page.find_class("q-error"), address
    return len(page.xpath("//tbody/tr"))


@pytest.mark.slow
def test_every_count_opens_the_rows_that_it_counts(demo, visit, monkeypatch):
    for module, names in CUTS.items():
        for name in names:
            monkeypatch.setattr(f"{module}.{name}", 1)
    now = parse_datetime("2026-04-15 12:10")
    scheduler.run_due(lambda: now, is_replay=True)
    site.set_demo_clock(now)
    for given_up in (False, True):
        DeliveryFailure.objects.create(
            outbox="mail", item=int(given_up), since=now, given_up=given_up
        )
    wrong, opened = [], set()
    for name, pages in PAGES.items():
        client, area = visit(name), "/admin/" if name == "operator" else "/portal/"
        starts = [area + page for page in pages + RECORDS * (name != "custodian-authoriser")]
        books = tree(client, f"{area}repo/books/").xpath("//table")[0].xpath(".//a/@href")
        links = {link for start in starts + books for link in counted_links(tree(client, start))}
        for address, count in sorted(links):
            opened.add(urlsplit(address).path.strip("/").rpartition("/")[2])
            if (rows := rows_behind(client, address)) != count:
                wrong.append((name, address, count, rows))
    assert wrong == []
    assert opened >= {"obligations", "unsettled", "queue", "decisions", "outboxes", "requests"}
    assert opened >= {"suspense", "unsent_withdrawals", "repo_orders", "fails", "accounts"}


def table(client, address, title):
    [found] = tree(client, address).xpath(f"//div[starts-with(@aria-label, '{title}')]")
    return [
        {cell.get("data-label"): cell.text_content().strip() for cell in row}
        for row in found.xpath(".//tbody/tr")
    ]


def to_fund(market, visit, party):
    """The first sum that is asked for, once every page is seen to agree on it."""
    forecasts.refresh(market.now)
    broker, staff = visit(market.person("submitter", party)), visit(market.person("operator"))
    rows = table(broker, "/portal/", "What to fund")
    assert rows == table(broker, "/portal/forecast/", "What to fund")
    first = next(row for row in rows if row["Status"] == "short")
    asked = re.search(r"Pay in KZT ([\d,.]+) more", words(broker.get("/portal/")))[1]
    assert asked == first["Still to fund"]
    if first is rows[0]:
        seen = table(staff, "/admin/", "Funding")
        assert [
            row["Still to fund"] for row in seen if row["Participant"].endswith(f" {party}")
        ] == [asked]
    return asked


def test_a_later_days_need_is_in_the_table_too(market, visit):
    market.give("A-H", 10)
    market.credit("B", 30)
    market.trade("T1", "A-H", "B-H", 10, 10)
    assert to_fund(market, visit, "B") == "70.00"
    market.credit("B", 70)  # It shows before the forecast has run again.
    assert "Pay in" not in words(visit(market.person("submitter", "B")).get("/portal/"))


def test_gross_purchases_count_the_free_cash_once(market, visit):
    market.give("A-H", 20)
    market.credit("B", 30)
    for reference in ("G1", "G2"):
        off_market(market, reference, 10, 10)
    assert to_fund(market, visit, "B") == "170.00"
    market.credit("B", 170)
    assert market.held("B-H") == 20


def test_the_proceeds_of_a_sale_that_cannot_be_delivered_cover_nothing(market, visit):
    market.give("A-H", 20)
    market.credit("B", 30)
    market.credit("C", 500)
    market.trade("SALE", "B-H", "C-H", 50, 10, BOND)
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.trade("T2", "A-H", "B-H", 10, 12)
    assert to_fund(market.at("04-08 10:00"), visit, "B") == "190.00"


def test_margin_arrears_are_still_to_fund(market, visit):
    sides = {"buyer": "B", "seller": "A"}
    market.send("futures_trades", series="US-6.26", quantity=1, price=500, **sides)
    market.send("futures_prices", series="US-6.26", price=499)
    market.credit("B", 300)
    assert to_fund(market.at("04-07 09:30"), visit, "B") == "700.00"


def test_the_cycles_show_what_settled_in_part(market, visit):
    for account in ("A-H", "B-H"):
        market.granted("account_amendments", account=account, settles_in_part="yes")
    market.give("A-H", 8)
    market.credit("B", 100)
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.at("04-08 17:30")
    last = table(visit(market.person("operator")), "/admin/", "Today")[-1]
    assert (last["Cycle"], last["Value, KZT"]) == ("Partial settlement", "80.00")
    assert sum(Cycle.objects.values_list("value_settled_minor", flat=True)) == 8000


def test_deliver_them_takes_nothing_that_an_account_owes_itself(market, visit):
    market.load("accounts", "account,participant,type\nA-S,A,settlement")
    market.give("A-S", 100)
    market.trade("T1", "A-S", "B-H", 50, 10)
    tomorrow = {"to_account": "A-O", "due_date": "2026-04-07"}
    market.send("transfers", from_account="A-S", isin=SHARE, quantity=20, **tomorrow)
    broker = visit(market.person("submitter", "A"))

    def offered(quantity):
        query = {"account": "A-H", "isin": SHARE, "quantity": quantity}
        return broker.get("/portal/deliver/", query)["Location"]

    assert "from_account=A-S" in offered(30)
    assert "lodgements" in offered(31)


@pytest.mark.parametrize(("in_transit", "asked"), [(250, 300), (280, 300), (300, 50)])
def test_what_is_to_fund_includes_the_advance_that_is_repaid_first(
    market, visit, in_transit, asked
):
    market.give("A-H", 30)
    market.trade("T1", "A-H", "B-H", 30, 10)
    terms = {"participant": "B", "currency": "KZT", "settlement_date": "2026-04-08"}
    market.at("04-08 10:00").send("facilitations", "F", amount=in_transit, **terms)
    market.do("F", "approve", amount=250)
    assert to_fund(market, visit, "B") == f"{asked}.00"
    for amount, settling in ((asked - 1, 0), (asked, 1)):
        credit = what_if.credit_arrives("B", Money(amount * 100, "KZT"))
        assert len(what_if.compare(market.act(), credit)[-1].rows) == settling
    market.credit("B", asked - 1)
    assert market.at("11:45").obligation("T1").status == "pending"
    assert to_fund(market, visit, "B") == "1.00"
    market.credit("B", 1)
    assert market.at("12:10").obligation("T1").status == "settled"


def test_repaying_an_advance_for_a_later_day_frees_cash_for_today(market, visit):
    market.give("A-H", 30)
    market.trade("T1", "A-H", "B-H", 25, 10)
    terms = {"participant": "B", "currency": "KZT", "settlement_date": "2026-04-08"}
    market.at("04-07 10:00").granted("facilitations", amount=250, **terms)
    market.trade("G1", "A-H", "B-H", 5, 10, market="other", settlement_date="2026-04-07")
    days = table(visit(market.person("viewer", "B")), "/portal/", "What to fund")
    assert [day["Still to fund"] for day in days] == ["50.00", "300.00"]
    market.credit("B", 50)
    assert market.obligation("G1").status == "settled"
