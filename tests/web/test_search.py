"""Searches, filters, counts, pickers and a client's statement."""

import io
import re

import pytest
from openpyxl import load_workbook

from billing.models import Invoice
from core.database import execute
from core.text_search import UNINDEXED_LETTER, folded
from tests.market import BOND, SHARE
from web.common import (
    forms,
    list_search,
    listing,
    row_counts,
    tables,  # noqa: F401 (it declares the lists)
)
from web.common.listing import LISTINGS
from web.common.views import detail_pages, pickers


@pytest.fixture
def clients(market):
    for party, code, nin, holder in (
        ("A", "ZED1", "770155", "Әлия Құнанбаева"),
        ("A", "ZED3", "880355", "O'Neil Müller 5%"),
        ("B", "ZED2", "770255", "Әлия Smith"),
    ):
        client = {"participant": party, "account": code, "nin": nin, "holder": holder}
        market.send("nominee_accounts", f"OPEN-{nin}", **client)
        market.do(f"OPEN-{nin}", "approve")
    market.give("ZED1", 1234)
    market.give("ZED2", 777)
    return market


@pytest.fixture
def broker(market, visit):
    return visit(market.person("submitter", "A"))


@pytest.fixture
def operator(market, visit):
    return visit(market.person("operator"))


def found(market, name, text, party="A", key=str):
    one, act = LISTINGS[name], market.act(party)
    return [key(row) for row in one.matching(act, one.rows(act), text)]


def rows_of(client, address):
    return b"".join(client.get(f"{address}&format=csv").streaming_content).decode().splitlines()[1:]


def test_any_part_is_found_in_any_case_however_large_the_register(clients, monkeypatch):
    for small, many in ((1000, 1000), (0, 1000), (0, 0)):
        monkeypatch.setattr(list_search, "SMALL", small)
        monkeypatch.setattr(list_search, "MANY", many)
        for text in ("ED1", "7015", "НАНБА", "құнан ӘЛИЯ", "кунанбаева", "әл", "лия", "лия 7"):
            assert found(clients, "accounts", text) == ["ZED1"], text
        for text in ("o'ne", "MÜLL", "5%"):
            assert found(clients, "accounts", text) == ["ZED3"], text
        for text in ("mith", "ZED2", "Möller", "\\", "л.я", "я[", "a_h", "':* |"):
            assert found(clients, "accounts", text) == [], text
        assert found(clients, "requests", "pen-7") == ["OPEN-770155"]


def test_the_index_folds_letters_as_a_search_does(db):
    letters = [chr(code) for code in range(33, 0x530) if chr(code).isprintable()]
    grams = execute(
        "SELECT tsvector_to_array(search_grams(letter)) FROM unnest(%s::text[]) AS letter", letters
    )
    assert [one for ([one],) in grams] == [UNINDEXED_LETTER.sub("_", folded(c)) for c in letters]


@pytest.mark.parametrize("most_keys", [0, 100])
def test_a_client_or_a_product_finds_its_business_but_only_for_its_own_broker(
    clients, monkeypatch, most_keys
):
    monkeypatch.setattr(list_search, "MOST_KEYS", most_keys)
    clients.trade("DEAL-1", "ZED1", "ZED2", 1, 10)
    clients.send("lodgements", "L1", account="ZED1", isin=BOND, quantity=5)
    clients.send("nominee_accounts", "N9", participant="A", nin="99", holder="Ерлан Оспанов")
    assert found(clients, "holdings", "әлия", key=lambda row: row.holder) == ["ZED1"]
    for text, party, count in (
        ("eal-", "A", 1),
        ("құнан", "A", 1),
        ("steppe", "A", 1),
        ("smith", "B", 1),
        ("smith", "A", 0),
    ):
        assert len(found(clients, "obligations", text, party)) == count, (text, party)
    assert found(clients, "requests", "tenge BOND") == ["L1"]
    for text in ("зачисления из реестра", "Lodgement"):
        assert found(clients, "requests", text, key=lambda row: row.kind) == ["lodgements"] * 2
    assert "L1" in found(clients, "requests", "құнан")
    assert found(clients, "requests", "оспан") == ["N9"]
    assert (
        found(clients, "requests", "ожида") == found(clients, "requests", "pending") == ["N9", "L1"]
    )


def test_every_list_searches_and_filters_by_participant(demo, visit):
    staff = visit("operator")
    for name, one in LISTINGS.items():
        assert staff.get(f"/admin/lists/{name}/?q=bro&participant=B").status_code == 200, name
        if one.of_participant:
            assert rows_of(staff, f"/admin/lists/{name}/?participant=NOBODY") == []
    for name in ("accounts", "holdings", "obligations", "requests", "cash", "invoices"):
        theirs = rows_of(staff, f"/admin/lists/{name}/?participant=B")
        assert len(theirs) == len(rows_of(visit("broker-b"), f"/portal/lists/{name}/?")) > 0, name
    number = str(Invoice.objects.get(participant="B"))
    assert rows_of(staff, f"/admin/lists/charges/?q={number}")
    for name, sees in (("broker-b", True), ("custodian", False)):
        assert (number in visit(name).get("/portal/find/", {"q": number[2:].lower()}).text) == sees


def test_requests_are_filtered_by_status(clients, broker):
    clients.send("lodgements", "L1", account="ZED1", isin=BOND, quantity=5)
    assert [row[:3] for row in rows_of(broker, "/portal/lists/requests/?status=pending")] == ["L1,"]


def test_lists_count_their_rows_and_tables_say_when_they_are_cut(clients, operator, monkeypatch):
    monkeypatch.setattr(listing, "PER_PAGE", 2)
    monkeypatch.setattr(detail_pages, "ACCOUNTS_SHOWN", 3)
    monkeypatch.setattr(detail_pages, "FOUND_SHOWN", 2)
    assert "Rows 3–4 of 11" in operator.get("/admin/lists/accounts/?page=2").text
    assert "Showing 3 of 4." in operator.get("/admin/participants/A/").text
    assert "Showing 2 of 3." in operator.get("/admin/find/?q=zed").text
    monkeypatch.setattr(row_counts, "COUNTED", 2)
    execute("ANALYZE depository_account")  # Earlier tests may have left it looking empty.
    assert re.search(r" of about \d+", operator.get("/admin/lists/accounts/").text)
    assert " of more than 2" in operator.get("/admin/lists/accounts/?q=zed").text


def test_a_picker_shows_the_holder_and_free_balance_of_ones_own_accounts(
    clients, broker, operator, monkeypatch
):
    def offered(client, area, text):
        answer = client.get(f"/{area}/pick/accounts/", {"q": text, "isin": SHARE}).json()
        return {one["value"]: one["details"] for one in answer["options"]}

    assert offered(broker, "portal", "әлия") == {"ZED1": "Әлия Құнанбаева · 770155 · free: 1,234"}
    assert offered(broker, "portal", "ZED2") == offered(broker, "portal", "770255") == {}
    assert offered(operator, "admin", "7702") == {"ZED2": "Әлия Smith · 770255 · B · free: 777"}
    monkeypatch.setattr(pickers, "OFFERED", 1)
    assert "There are more" in broker.get("/portal/pick/accounts/").json()["note"]


def test_many_products_are_searched_for_and_a_typed_code_is_enough(market, broker, monkeypatch):
    monkeypatch.setattr(forms, "MOST_CHOICES", 2)
    assert 'data-pick="/portal/pick/products/"' in broker.get("/portal/new/lodgements/").text
    [offer] = broker.get("/portal/pick/products/?q=nge+bo").json()["options"]
    form = {"reference": "L1", "account": "A-H", "isin": offer["value"], "quantity": "5"}
    broker.post("/portal/new/lodgements/", form)
    assert market.request("L1").product.isin == BOND


def test_a_clients_statement_covers_a_period_and_a_product(clients, broker):
    clients.give("ZED1", 50, BOND)
    clients.at("2026-04-07 10:00")
    clients.send("transfers", "T1", from_account="ZED1", to_account="A-O", isin=SHARE, quantity=34)
    address = "/portal/accounts/ZED1/statement/"

    def sheets(query):
        book = load_workbook(io.BytesIO(broker.get(f"{address}?format=xlsx&{query}").content))
        return [list(book[name].values)[1:] for name in ("Holdings", "Movements")]

    assert address in broker.get("/portal/accounts/ZED1/").text
    [held], [moved] = sheets(f"from=2026-04-07&isin={SHARE}")
    assert (held[0], *held[2:]) == (SHARE, 1234, 0, 34, 1200) and moved[-2:] == (-34, 1200)
    held, _moved = sheets("to=2026-04-06")
    assert {row[0]: row[2:] for row in held} == {SHARE: (0, 1234, 0, 1234), BOND: (0, 50, 0, 50)}
    assert broker.get(f"{address}?format=pdf").content.startswith(b"%PDF")
    assert broker.get(f"{address}?from=2026-04-08").status_code == 400
    assert broker.get("/portal/accounts/ZED2/statement/").status_code == 404


def test_odd_text_breaks_no_search(clients, broker):
    for address in ("find/", "pick/accounts/", "lists/requests/", "lists/invoices/"):
        for text in ("a\0b", "*", "%s ß İ", "(?я)[", "я" * 201):
            assert broker.get(f"/portal/{address}", {"q": text}).status_code in (200, 400), text
