"""A file's review shows what its preview did, but for what has happened since."""

import re

from django.core.files.base import ContentFile

from depository.models import Request
from futures.models import Trade
from gateway.uploads import file_reviews, uploads
from settlement.models import Obligation
from tests import factories as rows
from tests.billing.test_paying import invoiced
from tests.cash.test_bank_documents import Paid, mt940
from tests.gateway.test_api import Caller, activate_tokens
from tests.market import BIC, BOND, IBAN, SHARE, as_csv
from tests.web.desk import review, sign, words
from tests.web.test_previews import desk, first, signed_file, with_four_eyes  # noqa: F401

# ruff: noqa: F811


def test_a_review_runs_each_file_once(market, desk, first, monkeypatch):
    signed_file(market, first, "cash_credits", [rows.CashRow()])
    runs, run = [], uploads._run
    monkeypatch.setattr(uploads, "_run", lambda *given: runs.append(1) or run(*given))
    assert "has no earlier payment" in words(review(desk, all="")) and len(runs) == 1


def test_the_rows_of_a_second_copy_are_repeats_with_no_remarks(market, desk, first):
    lines = [rows.CashRow(reference="M", amount=40)]
    for _copy in range(2):
        signed_file(market, first, "cash_credits", lines * 2)
    page = words(review(desk, all=""))
    assert "Valid rows 1 Duplicates (skipped) 1" in page
    assert "Valid rows 0 Duplicates (skipped) 2" in page
    assert page.count("2 M KZT 40.00 for Broker A") == page.count("no earlier payment") == 1
    assert "Other requests that change" not in page
    assert "f.csv: 1 row" in page and "f.csv: 0 rows" in page


def test_a_later_file_covers_the_rows_of_an_earlier_one(market, visit):
    market.give("A-O", 100)
    clerk, signer = with_four_eyes(market, "A")
    waiting = signed_file(market, clerk, "transfers", [rows.TransferRow(quantity=60)])
    back = rows.TransferRow(from_account="A-O", to_account="A-H", quantity=70)
    signed_file(market, clerk, "transfers", [back])
    client = visit(signer)
    page = review(client, area="portal", all="")
    assert waiting.held_rows() and "Will wait for securities or cash 0" in words(page)
    assert f"A-H house Tenge share {SHARE} 0 10 10" in words(page) and "Done: 2" in words(
        sign(client, page)
    )
    uploads.process_waiting()
    assert market.held("A-H") == 10


def test_a_price_is_compared_with_what_an_earlier_file_leaves(market, desk, first):
    market.price(100)
    for last in (200, 210):
        signed_file(market.at("10:00"), first, "prices", [{"isin": SHARE, "last": last}])
    page = words(review(desk, all=""))
    assert "200 differs" in page and "210 differs" not in page and "Last price 200 210" in page


def test_a_whole_file_that_is_refused_leaves_nothing_for_the_next(market, desk, first):
    lines = [rows.CashRow(amount=40), rows.CashRow(reference="M")]
    signed_file(market, first, "cash_credits", lines, good_rows_only=False)
    signed_file(market, first, "cash_credits", [rows.CashRow(amount=5)])
    market.send("cash_credits", "M", participant="B", currency="KZT", amount=7)
    page = words(review(desk, all=""))
    assert "A KZT 0.00 5.00 5.00" in page and "40.00" not in page


def test_a_statement_shows_no_number_of_a_dry_run_but_all_of_the_banks(market, desk, first):
    paid = Paid(100, str(invoiced(market)), "277300000000001")
    file = ContentFile(mt940(paid))
    upload = uploads.receive(first, market.now, "bank_statement", "s", file, uploads.WEB)
    uploads.accept(first, market.now, upload, good_rows_only=True)
    for page in (desk.get(f"/admin/uploads/{upload.pk}/"), review(desk, all="")):
        assert "PAY-B…" in words(page)
        assert set(re.findall(r"[0-9]{13,}", words(page))) == {"277300000000001"}


def test_of_several_quotes_only_the_last_replaces_anything(market, desk, first):
    market.price(100)
    lines = [{"isin": SHARE, "last": last} for last in (105, 110)]
    signed_file(market.at("10:00"), first, "prices", lines)
    page = words(review(desk, all=""))
    assert "Last price 100 110" in page and "100 105" not in page and "Last price: 105" in page


def test_a_row_that_its_review_refused_stays_out_though_it_becomes_possible(market, visit):
    market.credit("A", 100)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    clerk, signer = with_four_eyes(market, "A")
    upload = signed_file(market, clerk, "withdrawals", [rows.CashRow(), rows.CashRow(amount=80)])
    market.send("withdrawals", "W", **rows.CashRow(amount=50))
    client = visit(signer)
    sign(client, review(client, area="portal", all=""))
    market.do("W", "cancel", by="A")
    uploads.process_waiting()
    upload.refresh_from_db()
    assert (market.locked("A", "KZT"), upload.taken, upload.refused) == (10_00, 1, 1)
    assert upload.faults.get().code == "insufficient" and not upload.shown_totals()


def test_a_taken_file_keeps_its_totals_only_if_they_were_booked(market, desk, first):
    lines = [rows.TradeRow(quantity=4), rows.TradeRow()]
    copies = [signed_file(market, first, "trades", lines) for _copy in range(2)]
    sign(desk, review(desk, all=""))
    uploads.process_waiting()
    booked, repeated = (words(desk.get(f"/admin/uploads/{one.pk}/")) for one in copies)
    assert "KZT 2 50.00" in booked and "50.00" not in repeated and "40.00" not in repeated


def test_a_taken_file_does_not_say_that_money_went_where_its_preview_sent_it(market, desk, first):
    invoiced(market)
    upload = signed_file(market, first, "invoice_payments", [rows.CashRow(amount=100)])
    invoiced(market, injured="B", owed_to_injured_minor=100_00)
    sign(desk, review(desk, all=""))
    uploads.process_waiting()
    signature = Request.objects.get(kind="file_signatures").pk
    assert market.cash("B") == 100
    for path in (f"uploads/{upload.pk}", f"requests/{signature}"):
        page = words(desk.get(f"/admin/{path}/"))
        assert "f.csv" in page and "The depository's income KZT" not in page


def test_a_taken_statement_does_not_claim_a_credit_that_it_never_made(market, desk, first):
    file = ContentFile(mt940(Paid(100, "QOIMA-A", "BK1")))
    upload = uploads.receive(first, market.now, "bank_statement", "s", file, uploads.WEB)
    uploads.accept(first, market.now, upload, good_rows_only=True)
    market.send("cash_credits", **rows.CashRow(reference="BK1", amount=100))
    sign(desk, review(desk, all=""))
    uploads.process_waiting()
    page = words(desk.get(f"/admin/uploads/{upload.pk}/"))
    assert market.cash("A") == 100 and "1 new" in page and "100.00" not in page


def test_a_row_that_was_reviewed_as_a_duplicate_needs_a_new_review(market, desk, first):
    trade = {"series": "US-6.26", "price": 500, "quantity": 7, "seller": "C", "buyer": "B"}
    market.send("futures_trades", "F", by=first, **trade)
    signed_file(market, first, "futures_trades", [{"reference": "F", **trade}])
    page = review(desk, all="")
    market.do("F", "discard", by=first)
    assert "Review it again" in words(sign(desk, page))
    uploads.process_waiting()
    assert not Trade.objects.exists()
    sign(desk, review(desk, all=""))
    uploads.process_waiting()
    assert Trade.objects.get().quantity == 7


def test_the_copy_of_a_trade_that_its_review_refused_stays_out_too(market, desk, first):
    signed_file(market, first, "trades", [rows.TradeRow()] * 2)
    market.send("calendar", date="2026-04-08", kind="closed")
    page = review(desk, all="")
    assert "Duplicates (skipped) 0 Refused rows 2" in words(page)
    sign(desk, page)
    market.send("calendar", date="2026-04-08", kind="settlement")
    uploads.process_waiting()
    assert not Obligation.objects.exists()


def test_a_file_is_not_signed_without_the_steps_that_it_was_reviewed_after(market, desk, first):
    both = rows.CashRow(amount=40)
    signed_file(market, first, "cash_credits", [both, rows.CashRow(reference="M")])
    signed_file(market, first, "cash_credits", [both])
    page = review(desk, all="")
    market.send("cash_credits", "M", participant="B", currency="KZT", amount=7)
    sign(desk, page)
    uploads.process_waiting()
    assert market.cash("A") == 0
    sign(desk, review(desk, all=""))
    uploads.process_waiting()
    assert market.cash("A") == 40


def test_the_api_previews_a_files_rows_with_its_countersignature(market, monkeypatch):
    market.give("A-H", 100)
    clerk, signer = with_four_eyes(market, "A")
    caller = Caller(signer)
    activate_tokens()
    signed_file(market, clerk, "transfers", [rows.TransferRow(quantity=60)])
    path = f"requests/{Request.objects.get(kind='file_signatures').pk}/actions/%s/?preview=true"

    def moved(action):
        balances = caller.post(path % action, {}).json()["effects"]["balances"]
        return {one["holder"]: one["change"] for one in balances}

    assert (moved("countersign"), moved("discard")) == ({"A-H": "-60", "A-O": "60"}, {})
    monkeypatch.setattr(file_reviews, "MOST_ROWS", 0)
    assert "too long" in caller.post(path % "countersign", {}).text and market.held("A-O") == 0


def test_a_second_click_does_not_accept_a_new_preview(market, visit):
    market.at("12:10").give("A-H", 500, BOND)
    market.price(10, BOND)
    for party, rate in (("X", 10), ("C", 13)):
        market.credit(party, 900)
        offer = rows.OrderRow(reference=party, side="lend", account=f"{party}-H", rate=rate)
        market.send("repo_orders", **offer)
    trader, file = market.person("authoriser", "A"), ContentFile(as_csv([rows.OrderRow()]).encode())
    upload = uploads.receive(trader, market.now, "repo_orders", "f.csv", file, uploads.WEB)
    client = visit(trader)
    page = client.get(f"/portal/uploads/{upload.pk}/")
    market.do("X", "cancel", by="X")
    sign(client, page)
    afresh = sign(client, page)
    assert "changed since your preview" in words(afresh) and market.cash("A") == 0
    sign(client, afresh)
    assert market.cash("A") == 900
