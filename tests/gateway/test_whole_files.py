"""“Take all rows” takes them all or none, whatever others do between its parts."""

import pytest
from django.core.files.base import ContentFile

from core.refusals import Busy
from depository.models import Request, User
from depository.requests import time_slices
from gateway.models import Upload
from gateway.uploads import uploads, whole_files
from ledger import reservations
from ledger.models import Reservation
from tests import factories as rows
from tests.depository.requests.samples import DIRECT
from tests.market import BIC, BOND, IBAN, as_csv, refused
from tests.repo.conftest import repo


@pytest.fixture
def broker(market):
    market.credit("A", 60)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    return market.person("authoriser", "A")


@pytest.fixture
def meanwhile(monkeypatch):
    """Its functions are called, as by somebody else, after the first part of two rows."""
    others, commit = [], time_slices._commit

    def commit_two(part, take, turns, *more):
        done = commit(part[:2] if turns else part, take, turns, *more)
        with reservations.used_by(0, is_admitted=False):
            while turns and others:
                others.pop(0)()
        return done

    monkeypatch.setattr(time_slices, "_commit", commit_two)
    monkeypatch.setattr(whole_files, "ROWS_AT_ONCE", 2)
    return others


def previewed(market, by, kind, lines):
    content = ContentFile(f"{as_csv(lines)}\n".encode())
    return uploads.receive(by, market.now, kind, "f.csv", content, uploads.WEB)


def whole(market, by, upload):
    return uploads.accept(by, market.now, upload, good_rows_only=False)


def must_wait(market, *step, **options):
    with pytest.raises(Busy):
        market.do(*step, **options)


def withdrawals(count):
    return [rows.CashRow() for _row in range(count)]


@pytest.mark.parametrize("at_once", [2, 100])
def test_nothing_is_imported_or_reserved_if_a_row_has_become_impossible(
    market, broker, monkeypatch, at_once
):
    monkeypatch.setattr(whole_files, "ROWS_AT_ONCE", at_once)
    monkeypatch.delattr(reservations, "reserve")
    upload = previewed(market, broker, "withdrawals", withdrawals(6))
    market.send("withdrawals", **rows.CashRow())
    upload = whole(market, broker, upload)
    assert (upload.status, upload.taken, upload.refused) == ("checked", 5, 1)
    assert market.locked("A", "KZT") == 10_00 and not Reservation.objects.exists()


def test_what_its_later_rows_need_is_free_for_nobody_else(market, broker, meanwhile):
    def withdraw():
        market.send("withdrawals", **rows.CashRow(amount=10))
        with refused("insufficient"):
            market.send("withdrawals", **rows.CashRow(amount=1))

    meanwhile.append(withdraw)
    upload = whole(market, broker, previewed(market, broker, "withdrawals", withdrawals(5)))
    assert (upload.status, upload.taken, upload.refused, meanwhile) == ("done", 5, 0, [])
    assert market.locked("A", "KZT") == 60_00 and not Reservation.objects.exists()


def test_a_need_that_arises_meanwhile_comes_after_the_whole_file(market, broker, meanwhile):
    market.trade("T1", "B-H", "A-H", 1, 1)
    market.at("04-08 09:10")
    meanwhile.append(
        lambda: market.trade(
            "T2", "B-H", "A-H", 5, 10, market="other", settlement_date="2026-04-08"
        )
    )
    meanwhile.append(
        lambda: market.send("obligation_corrections", obligation="T1", reason="Typo", quantity=55)
    )
    upload = whole(market, broker, previewed(market, broker, "withdrawals", withdrawals(5)))
    assert (upload.status, upload.taken, meanwhile) == ("done", 5, [])
    with refused("insufficient"):
        market.do(upload.rows.last().request.reference, "approve")


def test_a_request_that_a_later_row_acts_on_waits_for_the_file(market, broker, meanwhile):
    sent = [market.send("lodgements", **rows.LodgementRow()).reference for _row in range(4)]

    def approve():
        with pytest.raises(Busy):
            market.do(sent[-1], "approve")

    meanwhile.append(approve)
    lines = [{"reference": one, "action": "cancel"} for one in sent]
    assert whole(market, broker, previewed(market, broker, "actions", lines)).taken == 4
    assert (market.status(sent[-1]), meanwhile) == ("cancelled", [])


def test_a_suspension_stops_it_and_it_says_how_far_it_got(market, broker, meanwhile):
    suspension = {"participant": "A", "status": "suspended", "reason": "Late"}
    meanwhile.append(lambda: market.send("participant_statuses", **suspension))
    lines = [rows.LodgementRow() for _row in range(4)]
    upload = whole(market, broker, previewed(market, broker, "uplifts", lines))
    assert (upload.status, upload.taken) == ("failed", 2)
    assert "stopped at line 4" in upload.remark and "up to line 3" in upload.remark


def test_what_a_failed_file_had_reserved_goes_to_whatever_waits(market, broker):
    upload = previewed(market, broker, "withdrawals", withdrawals(6))
    whole_files._admit(market.act(), upload, lambda how: uploads._run(upload, how))
    market.give("B-H", 1)
    market.trade("T1", "B-H", "A-H", 1, 10, market="other", settlement_date="2026-04-06")
    assert market.obligation("T1").status == "pending"
    Upload.objects.update(status=Upload.FAILED)
    uploads.process_waiting()
    assert market.obligation("T1").status == "settled"


def test_a_match_or_a_credit_cannot_take_away_what_a_later_row_cancels(market, broker, meanwhile):
    sent = [market.send("transfers", **rows.TransferRow()).reference for _row in range(3)]
    sent.append(market.send("instructions", **rows.InstructionRow()).reference)
    market.send("transfers", **rows.TransferRow(reference="OTHER"))

    def match():
        with pytest.raises(Busy):
            market.send("instructions", **rows.ReceiptRow())

    meanwhile += [match, lambda: market.give("A-H", 5)]
    lines = [{"reference": one, "action": "cancel"} for one in sent]
    assert whole(market, broker, previewed(market, broker, "actions", lines)).taken == 4
    assert (market.status("OTHER"), market.held("A-O"), meanwhile) == ("completed", 1, [])


def test_its_rows_are_priced_as_at_its_start(market, broker, meanwhile):
    market.price(10, BOND)
    meanwhile.append(lambda: market.price("10.01", BOND))
    lines = [rows.RepoRow(**DIRECT, quantity=100) for _row in range(4)]
    upload = whole(market, broker, previewed(market, broker, "repos", lines))
    assert (upload.status, upload.taken, meanwhile) == ("done", 4, [])


def test_its_duplicates_count_towards_its_length(market, broker, meanwhile):
    market.take("withdrawals", old := [rows.CashRow(amount=1) for _ in range(3)], by="A")
    lines = [rows.CashRow(amount=25), *old, rows.CashRow(amount=25)]
    upload = previewed(market, broker, "withdrawals", lines)
    market.send("withdrawals", **rows.CashRow(amount=10))
    upload = whole(market, broker, upload)
    assert (upload.status, upload.refused, market.locked("A", "KZT")) == (Upload.CHECKED, 1, 13_00)
    assert upload.shown_totals()


def test_the_bank_account_that_it_was_signed_for_stays_until_its_end(market, broker, meanwhile):
    other = {"participant": "A", "currency": "KZT", "iban": "KZ75125KZT2069100100", "bic": BIC}
    market.send("bank_accounts", "NEW", **other)
    meanwhile.append(lambda: must_wait(market, "NEW", "approve"))
    assert (
        whole(market, broker, previewed(market, broker, "withdrawals", withdrawals(4))).taken == 4
    )


def test_the_order_book_cannot_stop_it(market, broker, meanwhile):
    market.at("12:10").give("A-H", 5000, BOND)
    market.price(10, BOND)
    market.credit("X", 9000)
    lend = {"side": "lend", "account": "X-H"}
    market.send("repo_orders", **rows.OrderRow(reference="XO", rate=12, **lend))
    lines = [*(rows.OrderRow(rate=5) for _ in range(3)), rows.OrderRow()]
    upload = previewed(market, broker, "repo_orders", lines)
    meanwhile.append(lambda: must_wait(market, "XO", "cancel", by="X"))
    meanwhile.append(lambda: market.send("repo_orders", **rows.OrderRow(rate=11, **lend)))
    upload = whole(market, broker, upload)
    assert (upload.status, upload.taken) == (Upload.DONE, 4)


def test_a_file_of_prices_revalues_repos_at_its_own(market, meanwhile):
    market.give("A-H", 5000, BOND)
    market.credit("B", 2_000_000)
    market.price(1000, BOND)
    repo(market)
    first = market.at("10:00").person("supervisor")
    upload = previewed(market, first, "prices", [{"isin": BOND, "last": 850}] * 3)
    market.do(signature_of(whole(market, first, upload)), "countersign")
    uploads.process_waiting()
    assert "may make a margin call for" in market.notices("B")


def signature_of(upload):
    return Request.objects.get(reference__startswith=f"FILE-{upload.pk}-").reference


def test_nobody_takes_a_later_rows_reference_or_its_part_of_a_trade(market, meanwhile):
    def must_wait_to_send(kind, row):
        with pytest.raises(Busy):
            market.send(kind, by="B", **row)

    market.trade("T1", "A-H", "B-H", 4, 10)
    by, lines = market.person("authoriser", "B"), [rows.GiveUpRow() for _ in range(4)]
    upload = previewed(market, by, "give_ups", lines)
    same_reference = rows.LodgementRow(reference=lines[-1]["reference"], account="B-H")
    meanwhile.append(lambda: must_wait_to_send("give_ups", rows.GiveUpRow()))
    meanwhile.append(lambda: must_wait_to_send("lodgements", same_reference))
    assert whole(market, by, upload).taken == 4


def test_a_counterparty_cannot_stop_it_by_cancelling(market, meanwhile):
    for size in range(1, 5):
        market.send("instructions", **rows.ReceiptRow(reference=f"I{size}", quantity=size))
    by = market.at("04-07 10:00").person("authoriser", "A")
    lines = [rows.InstructionRow(quantity=size) for size in range(1, 5)]
    upload = previewed(market, by, "instructions", lines)
    meanwhile.append(lambda: market.do("I4", "cancel", by="B"))
    assert whole(market, by, upload).taken == 4


def test_an_account_that_a_later_row_names_is_closed_only_afterwards(market, broker, meanwhile):
    market.send("account_closures", "CLOSE", account="A-O")
    lines = [rows.LodgementRow(account=code) for code in ("A-H", "A-H", "A-H", "A-O")]
    meanwhile.append(lambda: must_wait(market, "CLOSE", "approve"))
    assert whole(market, broker, previewed(market, broker, "lodgements", lines)).taken == 4


def test_a_trade_that_a_later_row_gives_up_is_cancelled_only_afterwards(market, meanwhile):
    def cancel():
        with pytest.raises(Busy):
            market.send("trade_cancellations", reason="Error", obligation="T1")

    market.trade("T1", "A-H", "B-H", 4, 10)
    by, lines = market.person("authoriser", "B"), [rows.GiveUpRow() for _ in range(4)]
    meanwhile.append(cancel)
    assert whole(market, by, previewed(market, by, "give_ups", lines)).taken == 4


@pytest.mark.parametrize(
    ("kind", "lines", "difference"),
    [
        ("accounts", [rows.AccountRow(account=f"B-{n}") for n in range(4)], {"type": "settlement"}),
        ("trades", [rows.TradeRow(reference=f"T{n}") for n in range(4)], {"quantity": 77}),
    ],
)
def test_no_other_load_takes_a_later_rows_code(market, meanwhile, kind, lines, difference):
    def load_another():
        with pytest.raises(Busy):
            market.take(kind, [lines[-1] | difference])

    first = market.person("supervisor")
    upload = previewed(market, first, kind, lines)
    meanwhile.append(load_another)
    market.do(signature_of(whole(market, first, upload)), "countersign")
    uploads.process_waiting()
    upload.refresh_from_db()
    assert (upload.status, upload.taken, meanwhile) == (Upload.DONE, 4, [])


def taken_by_staff(market, kind, lines):
    first = market.person("supervisor")
    upload = whole(market, first, previewed(market, first, kind, lines))
    market.do(signature_of(upload), "countersign")
    uploads.process_waiting()
    upload.refresh_from_db()
    return upload


def test_the_values_that_a_later_row_replaces_stay_until_its_end(market, meanwhile):
    def change():
        with pytest.raises(Busy):
            market.send("product_changes", isin=BOND, discount=50)

    meanwhile.append(change)
    lines = [{"reference": f"P{n}", "isin": BOND, "discount": n} for n in range(4)]
    upload = taken_by_staff(market, "product_changes", lines)
    assert (upload.status, upload.taken, meanwhile) == (Upload.DONE, 4, [])


def test_no_approval_between_its_parts_stops_a_file_of_amendments(market, broker, meanwhile):
    market.send("account_amendments", "OLD", account="A-H", holder="Old")
    meanwhile.append(lambda: must_wait(market, "OLD", "approve"))
    lines = [{"reference": f"N{n}", "account": "A-H", "holder": "New"} for n in range(4)]
    assert whole(market, broker, previewed(market, broker, "account_amendments", lines)).taken == 4


def test_it_gives_no_access_back_that_was_ended_between_its_parts(market, meanwhile):
    users = [{"participant": "A", "username": f"user{n}"} for n in range(4)]
    for one in users:
        market.person("submitter", "A", name=one["username"])
    meanwhile.append(lambda: market.send("user_changes", active="no", **users[-1]))
    lines = [{"reference": one["username"], "active": "yes", **one} for one in users]
    upload = taken_by_staff(market, "user_changes", lines)
    assert "stopped at line 5" in upload.remark
    assert not User.objects.get(username="user3").is_active


def test_the_limit_of_open_requests_cannot_stop_it(market, broker, meanwhile, monkeypatch):
    monkeypatch.setattr("depository.quotas.MOST_OPEN", 3)
    monkeypatch.setattr("depository.quotas.RECOUNT_SECONDS", 0)
    upload = whole(market, broker, previewed(market, broker, "withdrawals", withdrawals(6)))
    assert (upload.status, upload.taken) == (Upload.DONE, 6)
