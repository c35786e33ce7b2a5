"""Lists show names beside codes, each obligation from the viewer's side, and their usual views."""

import pytest
from lxml import html

from depository.models import Notice
from operations.forecast import forecasts
from tests.market import SHARE
from tests.web.desk import words
from web.common.listing import LISTINGS


def rows(client, address):
    return [
        {cell.get("data-label"): " ".join(cell.text_content().split()) for cell in row}
        for row in html.fromstring(client.get(address).text).xpath("//tbody/tr")
    ]


@pytest.fixture
def traded(market):
    market.send("product_changes", isin=SHARE, ticker="STEPp")
    market.load("accounts", "account,participant,type,nin,holder\nA-N,A,nominee,N7,Aida Client")
    market.credit("B", 100)
    market.trade("T1", "A-N", "B-H", 10, 10)
    forecasts.refresh(market.now)
    return market


def test_each_side_sees_its_own_account_and_its_own_trouble(traded, visit):
    seller, buyer = (visit(traded.person("viewer", party)) for party in "AB")
    shown = ("Side", "Account", "Counterparty", "Security", "Price", "Traded", "Status")
    assert [
        ", ".join(row[name] for name in shown)
        for client in (seller, buyer)
        for row in rows(client, "/portal/lists/obligations/?q=stepp")
    ] == [
        f"deliver, A-N Aida Client, Broker B B, STEPp {SHARE}, 10, 2026-04-06, short of securities",
        f"receive, B-H house, Broker A A, STEPp {SHARE}, 10, 2026-04-06, counterparty short",
    ]


def test_an_export_keeps_its_codes_and_columns(traded, visit):
    file = visit(traded.person("auditor")).get("/admin/lists/obligations/?format=csv")
    header, line = b"".join(file.streaming_content).decode("utf-8-sig").splitlines()
    assert header.startswith(
        "obligation,seller,buyer,isin,quantity,currency,amount,settlement_date,status,why,"
    )
    assert line.startswith(f"T1,A,B,{SHARE},10,KZT,100.00,2026-04-08,pending,")


def test_no_page_names_or_links_another_firms_client(traded, visit):
    sent = traded.send("transfers", from_account="A-N", to_account="B-H", isin=SHARE, quantity=1)
    sender, receiver = (visit(traded.person("viewer", party)) for party in "AB")
    page = receiver.get(f"/portal/requests/{sent.pk}/")
    assert "A-N" in page.text and "Aida" not in page.text and "accounts/A-N" not in page.text
    assert "participants/A/" not in page.text
    assert "A-N Aida Client" in words(sender.get(f"/portal/requests/{sent.pk}/"))


def test_every_tab_sets_filters_that_its_list_has(market, visit):
    staff = visit(market.person("auditor"))
    for name, listing in LISTINGS.items():
        for tab in listing.tabs(market.act())[1:]:
            form = staff.get(f"/admin/lists/{name}/", tab.filters).context["form"]
            assert form.is_valid() and set(form.changed_data) == set(tab.filters), name


def test_the_journal_is_filtered_by_date(market, visit):
    market.credit("A", 1)
    market.at("04-07 09:10").credit("A", 2)
    found = rows(visit(market.person("auditor")), "/admin/lists/journal/?date=2026-04-06")
    assert [row["Quantity"] for row in found] == ["1.00"]


def test_the_inbox_finds_what_is_on_the_screen_and_nothing_else(market, visit):
    market.credit("A", 250_000)
    market.send("transfers", "MOVE", from_account="A-H", to_account="A-O", isin=SHARE, quantity=1)
    client = visit(market.person("viewer", "A"))

    def found(text):
        return len(rows(client, f"/portal/lists/notices/?q={text}"))

    assert [found(text) for text in ("template", "values", "outcome", "pending MOVE:")] == [
        0
    ] * 3 + [1]
    for language in ("en", "ru"):
        client.post("/language/", {"language": language})
        notices = [list(row.values())[1] for row in rows(client, "/portal/lists/notices/")]
        assert len(notices) > 1
        assert all(found(text.upper()) >= 1 for text in notices), notices
    assert found("перевод") == 1


def test_a_sentence_has_names_on_a_page_and_in_its_search_but_codes_in_a_file(traded, visit):
    terms = {"account": "A-H", "isin": SHARE, "quantity": 5, "amount": 50}
    traded.send(
        "instructions",
        "I",
        direction="deliver",
        counterparty="K",
        settlement_date="2026-04-06",
        **terms,
    )
    client = visit(traded.person("viewer", "A"))
    details = rows(client, "/portal/lists/requests/")[0]["Details"]
    assert "5 of STEPp" in details and details.endswith("with Custodian K")
    exported = client.get("/portal/lists/requests/?format=csv").getvalue().decode()
    assert f"5 of {SHARE}" in exported and "Custodian K" not in exported
    summary = traded.row("I").described.to_json()
    Notice.objects.create(party="A", at=traded.now, message=summary)
    for name in ("stepp", "custodian"):
        found = rows(client, f"/portal/lists/notices/?q={name}")
        assert [row["Notice"] for row in found] == [details]
