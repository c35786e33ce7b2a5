"""What a review or a form shows is what is then booked."""

import re
from dataclasses import replace
from decimal import Decimal
from threading import Event

import pytest
from django.core.files.base import ContentFile

from core.acts import write_transaction
from core.messages import format_value
from depository.kinds.lodgements import Lodgement
from depository.models import Participant, Product, Request
from depository.requests.kinds import KINDS
from gateway.uploads import file_reviews, uploads
from operations.audit import full_audit
from operations.previews import forms
from operations.previews import review as reviews
from tests import factories as rows
from tests.billing.test_paying import invoiced, unpaid
from tests.cash.test_bank_documents import Paid, mt940, mt942
from tests.core.test_dry_run import elsewhere
from tests.depository.requests.samples import DIRECT
from tests.gateway.test_api import Caller, activate_tokens
from tests.market import BIC, BOND, IBAN, SHARE, as_csv, refused
from tests.web.desk import review, sign, words


@pytest.fixture
def first(market):
    return market.person("supervisor")


@pytest.fixture
def desk(market, visit):
    return visit(market.person("supervisor"))


def with_four_eyes(market, party):
    with write_transaction():
        Participant.objects.filter(pk=party).update(four_eyes=True)
    return market.person("submitter", party), market.person("authoriser", party)


def signed_file(market, by, kind, lines, *, good_rows_only=True):
    content = ContentFile(f"{as_csv(lines)}\n".encode())
    upload = uploads.receive(by, market.now, kind, "f.csv", content, uploads.WEB)
    return uploads.accept(by, market.now, upload, good_rows_only=good_rows_only)


def test_a_credit_that_repays_an_advance_of_the_same_review_is_shown_net(market, desk, first):
    market.trade("T1", "A-H", "B-H", 25, 10)
    terms = {"participant": "B", "currency": "KZT", "amount": 250}
    market.at("04-08 10:00").send("facilitations", "FA", settlement_date="2026-04-08", **terms)
    market.attach("FA", "B", "evidence")
    market.do("FA", "approve", by=first)
    market.send("cash_credits", "M", by=first, **terms | {"amount": 1000})
    page = review(desk, all="")
    assert "B KZT 0.00 1,000.00 1,000.00" in words(page)
    assert "Done: 2" in words(sign(desk, page)) and market.cash("B") == 1000


def test_uplifts_are_locked_only_as_far_as_the_holding_goes(market, desk, visit):
    market.give("A-H", 100)
    market.take("uplifts", [rows.LodgementRow(quantity=10) for _row in range(12)], by="A")
    page = review(desk, all="")
    assert "You are signing 10" in words(page) and "Cannot be done 2" in words(page)
    assert "when a second person has signed too" in words(page)
    assert f"A-H house Tenge share {SHARE} 100 0 100 100 100" in words(page)
    sign(desk, page)
    second = visit(market.person("operator"))
    sign(second, review(second, action="countersign", all=""))
    assert market.locked("A-H") == 100


def test_an_uncovered_transfer_moves_no_balance_and_says_why(market, visit):
    market.give("A-H", 800)
    clerk, signer = with_four_eyes(market, "A")
    market.send("transfers", "F", by=clerk, **rows.TransferRow(quantity=5000))
    page = words(review(visit(signer), area="portal", all=""))
    assert "Will wait for securities or cash 1" in page and "A-H has 800 available" in page
    assert "No balance changes yet" in page and "-4,200" not in page


def test_totals_keep_deliveries_and_receipts_apart(market, visit):
    clerk, signer = with_four_eyes(market, "A")
    market.send("instructions", by=clerk, **rows.InstructionRow(quantity=7, amount=70))
    market.send("instructions", by=clerk, **rows.InstructionRow(direction="receive", quantity=3))
    page = words(review(visit(signer), area="portal", all=""))
    assert f"A Other participants {SHARE} (Tenge share) 1 7" in page
    assert f"Other participants A {SHARE} (Tenge share) 1 3" in page
    assert "Other participants A KZT 1 70.00" in page


def test_totals_count_a_request_once_and_a_rejected_one_not_at_all(market, first):
    market.credit("A", 2000)
    market.send("lodgements", **rows.LodgementRow(reference="L", quantity=700))
    for reference, amount in (("W1", 10), ("W2", 1000)):
        market.send("withdrawals", **rows.CashRow(reference=reference, amount=amount))
    steps = [("L", "approve"), ("L", "confirm"), ("W1", "approve"), ("W2", "reject")]
    lines = [{"reference": reference, "action": action} for reference, action in steps]
    [totals] = signed_file(market, first, "actions", lines).shown_totals()
    assert [format_value(row[-1]) for row in totals.rows] == ["700", "10.00"]


def test_an_order_is_shown_its_fills_without_names_and_is_held_to_them(market, visit):
    market.at("12:10").give("A-H", 500, BOND)
    market.price(10, BOND)
    for party, rate in (("X", 12), ("C", 13)):
        market.credit(party, 900)
        market.send(
            "repo_orders",
            **rows.OrderRow(reference=party, side="lend", account=f"{party}-H", rate=rate),
        )
    trader, order = market.person("authoriser", "A"), rows.OrderRow(reference="O")
    panel = words(visit(trader).post("/portal/new/repo_orders/outlook/", order))
    assert (
        f"O-1/open 2026-04-06 settled Broker A A Tenge bond {BOND} 100 KZT 900.00" in panel
        and not re.search(r"\bX\b", panel)
    )
    upload = uploads.receive(
        trader,
        market.now,
        "repo_orders",
        "f.csv",
        ContentFile(as_csv([order]).encode()),
        uploads.WEB,
    )
    market.do("X", "cancel", by="X")
    upload = uploads.accept(trader, market.now, upload, good_rows_only=True)
    assert "differ from the preview" in upload.faults.get().message


def test_a_first_signature_outlasts_what_the_other_parties_do_meanwhile(market, first):
    market.at("12:10").give("A-H", 500, BOND)
    market.price(10, BOND)
    market.credit("B", 1000)
    market.send("repos", **rows.RepoRow(**DIRECT, reference="R", quantity=100, term_days=1))
    people = {party: with_four_eyes(market, party) for party in "AB"}
    market.at("04-07 10:00").credit("A", 10)
    for step, place in (("ready", 0), ("countersign", 1)):
        for party in "AB":
            market.do("R", step, by=people[party][place])
    assert market.status("R") == "closed"
    both = replace(people["A"][0], countersigned=True)
    market.send(
        "transfers", by=both, **rows.TransferRow(reference="F", isin=BOND, to_account="B-H")
    )
    market.do("F", "agree", by=people["B"][0])
    market.do("F", "approve", by=first)
    market.do("F", "countersign", by=market.person("operator"))
    assert market.do("F", "countersign", by=people["B"][1]).status == "completed"


def test_two_payments_of_one_invoice_can_wait_side_by_side(market, desk, first):
    invoice = invoiced(market)
    for _part in range(2):
        market.send("invoice_payments", by=first, **rows.CashRow(amount=30))
    assert "Done: 2" in words(sign(desk, review(desk, all=""))) and unpaid(invoice) == [40]


def test_today_and_the_withdrawal_form_agree_on_what_is_owed(market, visit):
    market.give("A-H", 10)
    market.credit("B", 50)
    market.trade("T1", "A-H", "B-H", 6, 10)
    client = visit(market.person("submitter", "B"))
    panel = words(client.post("/portal/new/withdrawals/outlook/", {"currency": "KZT"}))
    assert "not needed for the coming days KZT 0.00 Still to fund by 2026-04-08 KZT 10.00" in panel
    market.at("04-10 10:00")
    assert "You have not paid KZT 60.00 for T1" in words(client.get("/portal/"))


def test_a_file_that_was_sent_twice_counts_once(market, desk, first):
    lines = [rows.CashRow(amount=40)]
    for _copy in range(2):
        signed_file(market, first, "cash_credits", lines)
    page = review(desk, all="")
    assert "A KZT 0.00 40.00 40.00" in words(page) and "80.00" not in words(page)
    sign(desk, page)
    uploads.process_waiting()
    assert market.cash("A") == 40


def test_a_file_that_can_no_longer_be_imported_whole_is_shown_to_do_nothing(market, desk, first):
    lines = [rows.CashRow(amount=40), rows.CashRow(reference="M")]
    signed_file(market, first, "cash_credits", lines, good_rows_only=False)
    market.send("cash_credits", "M", by=first, participant="B", currency="KZT", amount=7)
    page = review(desk, all="")
    assert "Cannot be done 1" in words(page) and "line 3 is now refused" in words(page)
    assert "40.00" not in words(page) and "Other requests that change" not in words(page)
    sign(desk, page)
    assert Request.objects.get(kind="file_signatures").status == "unsigned"


def test_a_files_price_is_compared_with_the_last_one_at_its_review(market, desk, first):
    market.price(100)
    signed_file(market.at("10:00"), first, "prices", [{"isin": SHARE, "last": 110}])
    market.at("10:05").price(11)
    assert "110 differs from the last figure, 11, by 900%" in words(review(desk, all=""))


def test_a_files_cover_is_judged_at_its_review(market, visit, monkeypatch):
    market.give("A-H", 100)
    clerk, signer = with_four_eyes(market, "A")
    lines = [rows.TransferRow(reference=f"F{size}", quantity=size) for size in (100, 150)]
    signed_file(market, clerk, "transfers", lines)
    market.send("transfers", by=replace(clerk, countersigned=True), **rows.TransferRow(quantity=60))
    client = visit(signer)
    page = words(review(client, area="portal", all=""))
    assert (
        "Will wait for securities or cash 2" in page and "F100: Not covered: it needs 100" in page
    )
    assert "Rows that will wait for securities or cash: 2" in page
    market.give("A-H", 210)
    page = words(review(client, area="portal", all=""))
    assert "Will wait for securities or cash 0" in page and "Not covered" not in page
    monkeypatch.setattr(file_reviews, "MOST_ROWS", 1)
    assert "Will wait for securities or cash 1" in words(review(client, area="portal", all=""))


def test_a_row_that_is_now_refused_is_in_no_total_of_its_review(market, desk, first):
    signed_file(
        market, first, "cash_credits", [rows.CashRow(amount=40), rows.CashRow(reference="M")]
    )
    market.send("cash_credits", "M", participant="B", currency="KZT", amount=7)
    page = words(review(desk, all=""))
    assert (
        "Valid rows 1 Duplicates (skipped) 0 Refused rows 1" in page
        and "KZT 40.00 for Broker A" in page
    )
    assert "50.00" not in page and "KZT 10.00 for Broker A" not in page


def test_a_quick_worker_imports_a_file_in_its_turn(market, desk, first, monkeypatch):
    def sign_and_work(*arguments, real=reviews.sign):
        row = real(*arguments)
        uploads.process_waiting()
        return row

    signed_file(market, first, "prices", [{"isin": SHARE, "last": 110}])
    market.send("prices", by=first, isin=SHARE, last=105)
    monkeypatch.setattr(reviews, "sign", sign_and_work)
    page = review(desk, all="")
    assert "Last price 105 110" in words(page) and "Done: 2" in words(sign(desk, page))
    assert Product.objects.get(pk=SHARE).last_trade_at(market.now)[0] == 110


def test_a_file_cannot_countersign_another(market, first):
    signed_file(market, first, "cash_credits", [rows.CashRow()])
    line = {"reference": Request.objects.get(kind="file_signatures").reference}
    other = market.person("supervisor")
    upload = signed_file(market, other, "actions", [line | {"action": "countersign"}])
    assert "cannot countersign another file" in upload.faults.get().message


def test_a_notice_its_statement_and_a_credit_by_hand_count_once(market, desk, first):
    paid = Paid(100, reference="R1"), Paid(70, "QOIMA-B", "R2")
    for content in (mt942(*paid), mt940(*paid)):
        file = ContentFile(content)
        upload = uploads.receive(first, market.now, "bank_statement", "s", file, uploads.WEB)
        uploads.accept(first, market.now, upload, good_rows_only=True)
    market.send("cash_credits", "R2", by=first, participant="B", currency="KZT", amount=70)
    page = review(desk, all="")
    assert "A KZT 0.00 100.00 100.00" in words(page) and "B KZT 0.00 70.00 70.00" in words(page)
    assert "R1 QOIMA-A KZT 100.00" in words(page)
    sign(desk, page)
    uploads.process_waiting()
    assert (market.cash("A"), market.cash("B")) == (100, 70)


def test_a_long_file_is_reviewed_alone_from_its_preview(market, desk, first, monkeypatch):
    monkeypatch.setattr(file_reviews, "MOST_ROWS", 1)
    signed_file(market, first, "cash_credits", [rows.CashRow(), rows.CashRow()])
    market.send("cash_credits", by=first, **rows.CashRow(participant="B"))
    assert "too long to be reviewed with other requests" in words(review(desk, all=""))
    page = words(review(desk, all="", filters="kind=file_signatures"))
    assert "A KZT 0.00 20.00 20.00" in page and "No balance changes yet" not in page


def test_closing_a_date_shows_the_obligations_that_move_and_their_history_says_so(
    market, desk, first
):
    for reference in ("T1", "T2"):
        market.trade(reference, "A-H", "B-H", 1, 10)
    market.send("calendar", by=first, date="2026-04-08", kind="closed")
    page = review(desk, all="")
    assert "New or changed obligations: 2" in words(page)
    assert f"T2 2026-04-09 pending Broker A A Broker B B Tenge share {SHARE} 1 KZT 10.00" in words(
        page
    )
    assert "2026-04-08 Kind settlement day closed day" in words(page)
    market.trade("T3", "A-H", "B-H", 1, 10)
    assert "differ from your review" in words(sign(desk, page))
    sign(desk, review(desk, all=""))
    history = words(desk.get(f"/admin/obligations/{market.obligation('T3').pk}/"))
    assert "it is due on 2026-04-09 instead of 2026-04-08" in history


@pytest.mark.parametrize(
    ("kind", "row", "column"),
    [
        ("futures_prices", {"series": "US-6.26"}, "price"),
        ("prices", {"isin": SHARE}, "last"),
        ("rates", {"currency": "USD"}, "rate"),
    ],
)
def test_a_price_is_shown_beside_the_last_one(market, desk, first, kind, row, column):
    market.send(kind, **row, **{column: 483})
    market.send(kind, by=first, **row, **{column: 4813})
    page = words(review(desk, all=""))
    assert "483 4,813" in page and "differs from the last figure, 483, by 896%" in page
    assert "by 896%" in str(signed_file(market, first, kind, [row | {column: 4813}]).remarks()[0])


def test_a_payment_goes_to_its_own_invoice_or_says_where_else(market, desk, first):
    older = invoiced(market)
    quoted = invoiced(market.at("04-07 10:00"))
    assert f"invoice={quoted}" in desk.get(f"/admin/invoices/{quoted.pk}/").text
    market.send("invoice_payments", by=first, invoice=quoted, **rows.CashRow(amount=100))
    sign(desk, review(desk, all=""))
    assert unpaid(older, quoted) == [100, 0]
    fund = invoiced(market, owed_to_fund_minor=100_00)
    market.send("invoice_payments", by=first, invoice=older, **rows.CashRow(amount=100))
    page = words(review(desk, all=""))
    assert f"so KZT 100.00 of {older} remains unpaid" in page and f"A {fund} " in page


def test_a_trade_with_no_amount_is_listed_and_countersigned(market, desk, first):
    market.send("trades", by=first, **rows.TradeRow(reference="T1", quantity=3))
    assert "for KZT 30.00" in words(desk.get("/admin/queue/"))
    sign(desk, review(desk, all=""))
    assert market.obligation("T1").amount_minor == 30_00


def test_an_item_that_cannot_be_shown_leaves_the_list_standing(market, desk, monkeypatch):
    market.send("lodgements", **rows.LodgementRow(reference="BROKEN"))
    market.send("uplifts", **rows.LodgementRow(reference="SOUND"))
    monkeypatch.setattr(Lodgement, "signing_summary", lambda _request: 1 / 0)
    page = words(desk.get("/admin/queue/"))
    assert "BROKEN" in page and "It cannot be shown" in page and "SOUND" in page


def test_a_form_is_sent_only_for_the_figures_beside_it(market, visit):
    market.credit("A", 50)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    client, typed = visit(market.person("submitter", "A")), rows.CashRow(reference="W")
    panel = client.post("/portal/new/withdrawals/outlook/", typed)
    assert "A KZT 50.00 0.00 50.00 10.00 10.00" in words(panel) and IBAN in panel.text
    typed["seen"] = re.search(r'name="seen" value="([^"]+)"', panel.text)[1]
    other = {"participant": "A", "currency": "KZT", "iban": "KZ75125KZT2069100100", "bic": BIC}
    market.granted("bank_accounts", **other)
    assert "changed since your preview" in client.post("/portal/new/withdrawals/", typed).text
    assert market.locked("A", "KZT") == 0


def test_a_first_signature_outlasts_a_change_of_timing_but_not_of_figures(market, first):
    market.credit("A", 50)
    market.send("withdrawals", **rows.CashRow(reference="W"))
    market.do("W", "approve", by=first)
    second = market.at("11:45").person("operator")
    assert market.do("W", "countersign", by=second).status == "completed"
    older = invoiced(market)
    market.send("invoice_payments", "P", by=first, invoice=older, **rows.CashRow(amount=100))
    fund = invoiced(market, owed_to_fund_minor=100_00)
    with refused("not_allowed", "figures have changed"):
        market.do("P", "countersign", by=second)
    assert unpaid(older, fund) == [100, 100]


def test_the_api_previews_a_request_and_an_action_with_the_callers_own_effects(market):
    market.give("B-H", 9)
    market.credit("A", 100)
    sale = rows.InstructionRow(account="B-H", counterparty="A", quantity=9, amount=90)
    market.at("12:10").send("instructions", **sale)
    caller = Caller(market.person("authoriser", "A"))
    activate_tokens()
    body = sale | {
        "reference": "BUY",
        "direction": "receive",
        "account": "A-H",
        "counterparty": "B",
    }
    effects = caller.post("submit/instructions/?preview=true", body).json()["effects"]
    moved = {(one["holder"], one["asset"]): Decimal(one["change"]) for one in effects["balances"]}
    assert moved == {("A", "KZT"): -90, ("A-H", SHARE): 9}
    assert [one["status"] for one in effects["obligations"]] == ["settled"]
    number = caller.post("submit/transfers/", rows.TransferRow(reference="F")).json()["id"]
    answer = caller.post(f"requests/{number}/actions/cancel/?preview=true", {}).json()
    assert (answer["status"], market.status("F"), market.cash("A")) == ("cancelled", "pending", 100)


@pytest.mark.slow
def test_three_hundred_dependent_items_are_booked_as_reviewed_while_others_write(
    real_market, visit
):
    """Each lodgement lets a transfer go, and only what that brings covers the uplift after it."""
    market, stop = real_market.at("12:10"), Event()
    first, desk = market.person("operator"), visit(market.person("operator"))
    market.take("transfers", [rows.TransferRow(quantity=10) for _row in range(100)], by="A")
    market.give("A-H", 5)
    items = []
    for number in range(100):
        market.granted("lodgements", f"L{number}", **rows.LodgementRow(quantity=10))
        items.append(market.do(f"L{number}", "confirm", by=first))
        items.append(market.send("cash_credits", by=first, **rows.CashRow()))
    market.give("A-O", 10)
    for number in range(100):
        market.send("uplifts", f"U{number}", **rows.LodgementRow(account="A-O", quantity=10))
        items.append(market.do(f"U{number}", "approve", by=first))

    def write_on():
        count = 0
        while not stop.wait(0.02):
            market.credit("B", 1)
            count += 1
        return count

    other = elsewhere(write_on)
    try:
        page = review(desk, items)
        outcome = words(sign(desk, page))
    finally:
        stop.set()
    credited = other.result()
    assert "You are signing 300" in words(page) and "Done: 300" in outcome
    assert f"A-O domestic omnibus Tenge share {SHARE} 10 1,000 1,010 1,000 1,000" in words(page)
    assert "A KZT 0.00 1,000.00 1,000.00" in words(page)
    assert (market.held("A-O"), market.locked("A-O"), market.cash("A")) == (1010, 1000, 1000)
    assert market.cash("B") == credited > 0
    assert not Request.objects.filter(kind="transfers", is_open=True) and full_audit.faults() == []


def test_the_api_previews_what_a_second_signature_would_book(market):
    market.give("A-H", 9)
    caller = Caller(market.person("submitter", "A"))
    activate_tokens()
    market.person("authoriser", "A")
    market.send("preferences", participant="A", four_eyes="yes")
    answer = caller.post("submit/transfers/?preview=true", rows.TransferRow(quantity=9)).json()
    assert (answer["status"], answer["effects"]["balances"]) == ("unsigned", [])
    later = answer["effects_when_countersigned"]["balances"]
    assert {one["holder"]: one["change"] for one in later} == {"A-H": "-9", "A-O": "9"}


def test_a_price_is_compared_with_an_earlier_row_of_its_file(market):
    content = ContentFile(b"series,price\nUS-6.26,483\nUS-6.26,4813\n")
    operator = market.person("operator")
    upload = uploads.receive(operator, market.now, "futures_prices", "f.csv", content, uploads.WEB)
    [remark] = map(str, upload.remarks())
    assert "Line 3" in remark and "483" in remark


def test_a_futures_trade_shows_its_sender_its_own_position_alone(market):
    sides = {"series": "US-6.26", "price": 500, "seller": "A", "buyer": "B"}
    market.send("futures_trades", quantity=3, **sides)
    texts = {name: str(value) for name, value in sides.items()} | {
        "reference": "F",
        "quantity": "2",
    }
    kind = KINDS["futures_deals"]
    [positions] = forms.preview(market.person("submitter", "A"), market.now, kind, texts).context
    assert positions.rows == [("A", -3, -2, -5)]
