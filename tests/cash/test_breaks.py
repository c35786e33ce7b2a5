"""A break's page, its notes and its resolution."""

from cash.models import Reconciliation
from ledger.models import Posting
from tests.cash.test_bank import book, camt, entry, payment
from tests.market import SHARE, refused


def compare(market, quantity):
    market.send("registry_holdings", date=market.now.date(), isin=SHARE, quantity=quantity)
    return Reconciliation.objects.latest("pk")


def test_a_break_is_linked_and_shows_what_moved_since_it_last_agreed(market, visit):
    market.give("A-H", 777)
    compare(market, 777)
    market.now = market.moment("04-07 10:00")
    market.give("B-H", 40)
    one, client = compare(market, 777), visit(market.person("auditor"))
    path = f"/admin/reconciliations/{one.pk}/"
    for shown in ("", "lists/notices/", "lists/reconciliations/?status=break"):
        assert path in client.get(f"/admin/{shown}").text
    page = client.get(path).text
    assert "B-H" in page and "A-H" not in page and "Equals the difference" in page
    assert "break_resolutions" not in page


def test_a_cash_break_shows_both_the_banks_entries_and_the_ledgers(market, visit):
    market.send("cash_credits", "TYPED", participant="A", currency="KZT", amount=55)
    book(market, camt(entry(100, payment("QOIMA-B funding")), closing=100))
    path = f"/admin/reconciliations/{Reconciliation.breaks().get().pk}/"
    page = visit(market.person("operator")).get(path).text
    assert "TYPED" in page and "QOIMA-B funding" in page and page.count("Equals the diff") == 1


def test_one_person_notes_and_two_resolve_and_nothing_is_booked(market, visit):
    one, first, second = compare(market, 5), market.person("operator"), market.person("operator")
    market.send("break_notes", by=first, break_=one, note="Asked <b>them</b>")
    resolution = {"break_": one, "cause": "ledger_corrected", "explanation": "Lodged"}
    with refused("not_allowed", "Book the correction first"):
        market.send("break_resolutions", by=first, **resolution)
    market.give("A-H", 5)
    postings = Posting.objects.count()
    market.send("break_resolutions", "R1", by=first, **resolution)
    market.send("break_resolutions", "R2", by=first, **resolution)
    assert Reconciliation.breaks().get() == one
    market.do("R1", "countersign", by=second)
    with refused("not_allowed", "resolved already"):
        market.do("R2", "countersign", by=second)
    assert not Reconciliation.breaks() and Posting.objects.count() == postings
    page = visit(first).get(f"/admin/reconciliations/{one.pk}/").text
    assert "Asked &lt;b&gt;them" in page and "Resolved: ledger corrected. Lodged" in page

    compare(market, 6), compare(market, 7)
    with refused("not_allowed", "no break"):
        market.send("break_notes", break_=compare(market, 5), note="Why?")
    statuses = Reconciliation.with_status().order_by("pk").values_list("status", flat=True)
    assert list(statuses) == ["resolved", "superseded", "superseded", "matched"]
