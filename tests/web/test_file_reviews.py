"""A file's review shows what its preview did, but for what has happened since."""

import re

from django.core.files.base import ContentFile

from gateway.uploads import uploads
from tests import factories as rows
from tests.billing.test_paying import invoiced
from tests.cash.test_bank_documents import Paid, mt940
from tests.market import SHARE
from tests.web.desk import review, sign, words
from tests.web.test_previews import desk, first, signed_file, with_four_eyes  # noqa: F401

# ruff: noqa: F811


def test_a_review_runs_each_file_once(market, desk, first, monkeypatch):
    signed_file(market, first, "cash_credits", [rows.CashRow()])
    runs, run = [], uploads._run
    monkeypatch.setattr(uploads, "_run", lambda *given: runs.append(1) or run(*given))
    assert "has had no such payment" in words(review(desk, all="")) and len(runs) == 1


def test_the_rows_of_a_second_copy_are_repeats_with_no_remarks(market, desk, first):
    lines = [rows.CashRow(reference="M", amount=40)]
    for _copy in range(2):
        signed_file(market, first, "cash_credits", lines * 2)
    page = words(review(desk, all=""))
    assert "Good rows 1 Repeats, which change nothing 1" in page
    assert "Good rows 0 Repeats, which change nothing 2" in page
    assert page.count("2 M KZT 40.00 for A") == page.count("no such payment") == 1
    assert "Other requests that change" not in page


def test_a_later_file_covers_the_rows_of_an_earlier_one(market, visit):
    market.give("A-O", 100)
    clerk, signer = with_four_eyes(market, "A")
    waiting = signed_file(market, clerk, "transfers", [rows.TransferRow(quantity=60)])
    back = rows.TransferRow(from_account="A-O", to_account="A-H", quantity=70)
    signed_file(market, clerk, "transfers", [back])
    client = visit(signer)
    page = review(client, area="portal", all="")
    assert waiting.held_rows() and "Will wait uncovered 0" in words(page)
    assert f"A-H {SHARE} 0 10 10" in words(page) and "Done: 2" in words(sign(client, page))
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
