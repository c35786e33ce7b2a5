"""A signature stands for every figure that its signer saw, and totals count only what will move."""

import re
from functools import partial

import pytest

from core.messages import format_value
from depository.models import Quote, User
from depository.recycling import work_limit
from depository.requests import actions
from depository.requests.kinds import KINDS
from futures.models import Trade as FuturesTrade
from gateway.uploads import uploads
from operations.previews import capture, forms
from settlement.models import PRIMARY, Obligation
from tests import factories as rows
from tests.billing.test_paying import invoiced, unpaid
from tests.fails.test_orders import buy_in, fill  # noqa: F401
from tests.fails.test_remedies import pay
from tests.gateway.test_api import Caller, activate_tokens
from tests.gateway.test_whole_files import previewed, signature_of, whole
from tests.market import BIC, BOND, DOLLAR, IBAN, NOTE, SHARE, refused
from tests.repo.conftest import repo
from tests.web.desk import review, sign, words
from tests.web.test_previews import with_four_eyes

EVERY_ACCOUNT = {"scope": "all", "reason": "Merger"}


@pytest.fixture
def first(market):
    return market.person("supervisor")


@pytest.fixture
def desk(market, visit):
    return visit(market.person("supervisor"))


def test_a_first_signature_of_a_margin_call_stands_for_its_sum(market):
    market.give("A-H", 5000, BOND)
    market.credit("B", 2_000_000)
    market.price(1000, BOND)
    repo(market)
    market.at("10:00").price(850, BOND)
    clerk, signer = with_four_eyes(market, "B")
    market.do("R1", "call", by=clerk)
    market.at("10:10").price(500, BOND)
    with refused("not_allowed", "figures have changed"):
        market.do("R1", "countersign", by=signer)


def test_a_payment_pays_only_the_invoice_that_was_shown(market, first, desk):
    one, two = invoiced(market), invoiced(market)
    market.send("invoice_payments", by=first, invoice=one, **rows.CashRow(amount=100))
    page = review(desk, all="")
    market.send("invoice_payments", invoice=one, **rows.CashRow(amount=100))
    sign(desk, page)
    assert unpaid(one, two) == [0, 100]


def test_payments_that_quote_no_invoice_are_signed_for_their_sums(market, first, desk):
    one, two = invoiced(market, 100), invoiced(market.at("04-07 10:00"), 50)
    for amount in (100, 50):
        market.send("invoice_payments", by=first, **rows.CashRow(amount=amount))
    sign(desk, review(desk, all=""))
    assert unpaid(one, two) == [0, 0]


def test_a_signature_stands_for_the_value_that_it_replaces(market, first, desk):
    market.price(480)
    market.send("prices", "P", by=first, isin=SHARE, last=483)
    page = review(desk, all="")
    market.price(900)
    sign(desk, page)
    assert market.status("P") == "unsigned"


@pytest.fixture
def lodgements(market, first, monkeypatch):
    """Each of the two releases as many transfers as the test asks for."""
    monkeypatch.setattr(work_limit, "MAX_TRIES", 10)

    def releasing(count):
        market.at("12:10")
        for isin in (SHARE, BOND):
            market.take("transfers", [rows.TransferRow(isin=isin) for _ in range(count)], by="A")
            market.granted("lodgements", isin, **rows.LodgementRow(quantity=count, isin=isin))
        return [market.do(isin, "confirm", by=first) for isin in (SHARE, BOND)]

    return releasing


@pytest.mark.parametrize("count", [7, 25])
def test_a_review_follows_the_queue_to_its_end(market, desk, lodgements, count):
    page = review(desk, lodgements(count))
    assert all(re.search(f"A-O [a-zT ]+ {isin} 0 {count} ", words(page)) for isin in (SHARE, BOND))
    assert "differ from your review" not in words(sign(desk, page))
    market.at("12:11")
    assert market.held("A-O") == market.held("A-O", BOND) == count


def test_a_review_says_when_the_queue_is_longer_than_it_follows(desk, lodgements, monkeypatch):
    monkeypatch.setattr(capture, "MOST_TURNS", 1)
    assert "before the remaining queued instructions" in words(review(desk, lodgements(25)))


def test_totals_leave_out_an_instruction_that_a_later_row_replaces(market):
    lines = [
        rows.InstructionRow(reference="I1", quantity=100, amount=1000),
        rows.InstructionRow(quantity=100, amount=1100, replaces="I1"),
    ]
    [totals] = previewed(
        market, market.person("authoriser", "A"), "instructions", lines
    ).shown_totals()
    assert sorted(format_value(row[-1]) for row in totals.rows) == ["1,100.00", "100"]


def test_totals_leave_out_a_withdrawal_that_a_later_step_rejects(market, first, desk):
    account = {"participant": "A", "currency": "KZT", "bic": BIC}
    market.credit("A", 100)
    market.granted("bank_accounts", iban=IBAN, **account)
    market.send("withdrawals", **rows.CashRow(reference="W", amount=77))
    market.send("bank_accounts", "NEW", iban="KZ75125KZT2069100100", **account)
    for reference in ("W", "NEW"):
        market.do(reference, "approve", by=first)
    assert "KZT 1 77.00" not in words(review(desk, all=""))


def test_a_discharge_is_named_and_is_no_delivery(market, desk):
    market.give("A-H", 100)
    market.granted("security_interests", "P", **rows.PledgeRow(quantity=100))
    market.do("P", "discharge", by="B", quantity=10)
    shown = words(review(desk, all=""))
    assert "Discharge of 10 from the pledge" in shown
    assert "Movements Total" not in shown


def test_a_file_of_trades_is_held_to_its_settlement_dates(market):
    market.granted("approvals", participant="A", approval="uploader")
    days = {"first_day": "2026-04-06", "last_day": "2026-04-20"}
    market.send(
        "offerings",
        isin=SHARE,
        uploader="A",
        seller_account="A-H",
        participants="B",
        price=10,
        **days,
    )
    uploader = market.person("authoriser", "A")
    upload = previewed(market, uploader, "trades", [rows.TradeRow(market=PRIMARY)])
    market.send("calendar", date="2026-04-08", kind="closed")
    again = whole(market, uploader, upload)
    assert not Obligation.objects.exists()
    whole(market, uploader, again)
    assert str(Obligation.objects.get().settlement_date) == "2026-04-09"


def test_a_calendar_file_moves_only_what_its_preview_showed(market, first):
    market.trade("T1", "A-H", "B-H", 1, 10)
    upload = previewed(market, first, "calendar", [{"date": "2026-04-08", "kind": "closed"}])
    market.trade("T2", "A-H", "B-H", 1, 10)
    market.do(signature_of(whole(market, first, upload)), "countersign")
    uploads.process_waiting()
    assert str(market.obligation("T2").settlement_date) == "2026-04-08"


def test_a_call_that_has_no_preview_refuses_to_be_asked_for_one(market, first):
    feed = Caller(first)
    activate_tokens()
    assert feed.post("trades/?preview=true", [dict(rows.TradeRow())]).status_code == 400
    assert not Obligation.objects.exists()


def offered_to_match(market, visit, row):
    page = visit(market.person("authoriser", "A")).get(f"/portal/requests/{row.pk}/")
    return "Enter the matching instruction" in words(page)


def test_a_second_deal_of_the_day_can_be_matched(market, visit):
    market.send("instructions", **rows.ReceiptRow(quantity=100, amount=1000))
    second = market.send("instructions", **rows.ReceiptRow(quantity=7, amount=77))
    market.send("instructions", **rows.InstructionRow(quantity=100, amount=1000))
    assert offered_to_match(market, visit, second)


def test_an_answer_that_was_wrong_in_two_terms_is_not_offered_as_a_deal(market, visit):
    market.send("instructions", **rows.InstructionRow(quantity=100, amount=1000))
    wrong = market.send(
        "instructions", **rows.ReceiptRow(quantity=100, amount=1100, settlement_date="2026-04-07")
    )
    market.send("instructions", **rows.ReceiptRow(quantity=100, amount=1000))
    assert not offered_to_match(market, visit, wrong)


@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        ("reorganisations", {"new_units": 2, "old_units": 1}),
        ("distributions", {"payment_date": "2026-04-07", "amount_per_unit": 7}),
    ],
)
def test_two_members_of_staff_carry_out_a_late_event(market, first, visit, kind, terms):
    market.give("A-H", 100)
    market.send(kind, "E", by=first, isin=SHARE, record_date="2026-04-06", **terms)
    desk = visit(market.at("04-07 10:00").person("supervisor"))
    sign(desk, review(desk, [market.row("E")]))
    assert market.status("E") == "completed"


def test_a_file_is_signed_for_the_units_of_its_day(market):
    market.give("A-H", 1000)
    clerk, signer = with_four_eyes(market, "A")
    market.granted(
        "reorganisations", isin=SHARE, record_date="2026-04-06", new_units=1, old_units=10
    )
    upload = previewed(market, clerk, "transfers", [rows.TransferRow(quantity=40)])
    signature = signature_of(whole(market, clerk, upload))
    market.at("04-07 10:00").do(signature, "countersign", by=signer)
    uploads.process_waiting()
    assert (market.held("A-H"), market.held("A-O")) == (100, 0)


def agree(market, rate, participant="B"):
    terms = {"isin": DOLLAR, "currency": "KZT", "rate": rate, "valid_until": "2027-01-01"}
    row = market.send("currency_agreements", participant=participant, agent="K", **terms)
    while row.waiting_on:
        party = min(row.waiting_on, key=lambda one: one == "CSD")
        step = actions.next_step(market.act(party), market.request(row.reference))
        row = market.do(row.reference, step.name, by=party)


def test_no_row_of_trades_passes_on_the_figures_of_another(market, first):
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    agree(market, 500)
    agree(market, 520, "C")
    row = partial(rows.TradeRow, isin=DOLLAR, buyer_currency="KZT")
    upload = previewed(market, first, "trades", [row(), row(buyer_account="C-H")])
    signature = signature_of(whole(market, first, upload))
    agree(market, 520)
    market.do(signature, "countersign")
    uploads.process_waiting()
    assert not Obligation.objects.exists()


def test_a_trade_is_signed_for_its_agents_rate(market, first):
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    agree(market, 500)
    market.send(
        "trades", by=first, **rows.TradeRow(reference="T", isin=DOLLAR, buyer_currency="KZT")
    )
    agree(market, 900)
    with refused("not_allowed", "figures have changed"):
        market.do("T", "countersign", by=market.person("supervisor"))


def totals_of(market, party, reference, *steps):
    lines = [{"reference": reference, "action": one} for one in steps]
    upload = previewed(market, market.person("authoriser", party), "actions", lines)
    assert upload.taken == len(steps)
    return sorted(format_value(row[-1]) for table in upload.shown_totals() for row in table.rows)


def test_totals_are_those_of_the_step(market):
    market.give("A-H", 5000, BOND)
    market.credit("B", 2_000_000)
    market.price(1000, BOND)
    repo(market)
    market.at("04-13 10:00").price(850, BOND)
    assert totals_of(market, "B", "R1", "call", "ready") == ["1,000", "1,037,520.00"]
    market.do("R1", "call", by="B")
    assert totals_of(market, "A", "R1", "ready") == ["1,000", "902,520.00"]
    market.trade("T1", "A-H", "B-H", 10, 777)
    market.send("give_ups", "G", by="B", **rows.GiveUpRow(quantity=10))
    assert totals_of(market, "K", "G", "accept") == ["10", "7,770.00"]
    deal = {"quantity": 100, "amount": 1000, "settlement_date": "2026-04-15"}
    market.send("instructions", **rows.InstructionRow(reference="I1", **deal))
    market.send("instructions", **rows.ReceiptRow(**deal))
    assert totals_of(market, "A", "I1", "cancel") == []


def test_a_dividend_counts_a_lodgement_of_the_same_review(market, first, desk):
    market.give("A-H", 100)
    market.granted("lodgements", "L", **rows.LodgementRow(quantity=900))
    market.do("L", "confirm", by=first)
    dates = {"record_date": "2026-04-20", "payment_date": "2026-04-21"}
    market.send("distributions", by=first, isin=SHARE, amount_per_unit=7, **dates)
    assert "Due from the issuer KZT 7,000" in words(review(desk, all=""))


def test_a_split_is_approved_for_the_cash_that_it_needs(market, first, desk):
    market.give("A-H", 3)
    terms = {"record_date": "2026-04-08", "new_units": 1, "old_units": 3, "cash_per_unit": 3000}
    market.send("reorganisations", "E", by=first, isin=SHARE, **terms)
    page = review(desk, all="")
    market.send("transfers", **rows.TransferRow())
    sign(desk, page)
    assert market.status("E") == "pending"


def test_a_files_countersigner_sees_what_it_replaces(market, first, desk):
    market.price(4711)
    whole(market, first, previewed(market, first, "prices", [{"isin": SHARE, "last": 5000}]))
    assert re.search("4,?711", words(review(desk, all="")))


def test_a_final_step_does_not_count_on_a_first_signature(market, first, desk):
    account = {"participant": "A", "currency": "KZT", "bic": BIC}
    market.credit("A", 100)
    market.granted("bank_accounts", iban=IBAN, **account)
    market.send("withdrawals", **rows.CashRow(reference="W", amount=77))
    market.send("bank_accounts", iban="KZ75125KZT2069100100", **account)
    market.granted("lodgements", "L", **rows.LodgementRow(quantity=50))
    market.send("transfers", "T", **rows.TransferRow(quantity=50, to_account="B-H"))
    for reference in "WT":
        market.do(reference, "approve", by=first)
    shown = words(review(desk, all=""))
    assert "KZT 1 77.00" in shown and "Will wait for securities or cash 1" in shown


def test_discarding_a_signature_moves_nothing(market, first, desk):
    market.give("A-H", 100)
    market.send("transfers", "T", **rows.TransferRow(quantity=50, to_account="B-H"))
    shown = words(review(desk, [market.do("T", "approve", by=first)], action="discard"))
    assert "You are signing 1" in shown and "Movements Total" not in shown


def test_a_price_is_unusual_beside_an_earlier_one_of_the_same_review(market, first, desk):
    for price in (483, 4813):
        market.send("prices", by=first, isin=SHARE, last=price)
    assert "Unusual 1" in words(review(desk, all=""))


def test_a_give_up_is_signed_for_the_units_of_its_day(market):
    market.trade("T1", "A-H", "B-H", 1000, 10)
    clerk, signer = with_four_eyes(market, "B")
    market.granted(
        "reorganisations", isin=SHARE, record_date="2026-04-06", new_units=1, old_units=10
    )
    market.send("give_ups", "G", by=clerk, **rows.GiveUpRow(quantity=100))
    with refused("not_allowed", "figures have changed"):
        market.at("04-07 10:00").do("G", "countersign", by=signer)


def test_a_late_trade_is_totalled_in_todays_units(market, first):
    market.granted(
        "reorganisations", isin=SHARE, record_date="2026-04-06", new_units=10, old_units=1
    )
    late = rows.TradeRow(quantity=7, price=100, trade_date="2026-04-06")
    [totals] = previewed(market.at("04-07 10:00"), first, "trades", [late]).shown_totals()
    assert sorted(format_value(row[-1]) for row in totals.rows) == ["70", "700.00"]


def test_a_futures_price_is_signed_for_its_day(market, first):
    market.send("futures_prices", "P", by=first, series="US-6.26", price=510)
    with refused("not_allowed", "figures have changed"):
        market.at("04-07 10:00").do("P", "countersign", by=market.person("supervisor"))


def test_an_answer_in_the_wrong_security_is_not_offered_as_a_deal(market, visit):
    market.send("instructions", **rows.InstructionRow(amount=1000))
    wrong = market.send("instructions", **rows.ReceiptRow(amount=1000, isin=BOND))
    market.send("instructions", **rows.ReceiptRow(amount=1000))
    assert not offered_to_match(market, visit, wrong)


def test_a_step_that_issues_an_invoice_and_pays_it_can_be_signed(buy_in, first, visit):  # noqa: F811
    fill(buy_in, "F1", 100, 14)
    pay(buy_in, "A", 400)
    buy_in.send("trade_cancellations", obligation="F1")
    terms = {"participant": "A", "method": "compensation", "obligation": "T1"}
    row = buy_in.send("fail_decisions", by=first, **terms)
    desk = visit(buy_in.at("04-13 10:00").person("supervisor"))
    page = review(desk, [row])
    assert "You are signing 1" in words(page) and not re.search(r"INV-\d+-\d{9}", words(page))
    sign(desk, page)
    assert buy_in.report("charges", "kind amount paid") == ["compensation 212 212"]


def test_a_repo_is_closed_for_its_amount_net_of_compensation_payments(market, visit):
    market.give("A-H", 5000, BOND)
    market.credit("B", 2_000_000)
    market.price(1000, BOND)
    repo(market)
    market.at("10:00").price(850, BOND)
    market.do("R1", "call", by="B")
    market.do("R1", "pay", by="A")
    market.at("04-13 12:10")
    seller = visit(market.person("authoriser", "A"))
    page = review(seller, [market.row("R1")], "ready", "portal")
    assert "Repo A Other participants KZT 1 767,142.00" in words(page)


def test_a_price_is_signed_for_its_day_and_so_for_its_units(market, first):
    market.granted(
        "reorganisations", isin=SHARE, record_date="2026-04-06", new_units=9, old_units=1
    )
    market.at("17:50").send("prices", "P", by=first, isin=SHARE, last=900)
    upload = whole(market, first, previewed(market, first, "prices", [{"isin": SHARE, "last": 9}]))
    second = market.at("04-07 08:50").person("operator")
    with refused("not_allowed", "figures have changed"):
        market.do("P", "countersign", by=second)
    with refused("too_late", "on the day"):
        market.do(signature_of(upload), "countersign", by=second)
    assert not Quote.objects.exists()


def test_the_boards_price_is_signed_for_its_day_and_beside_the_last_one(market, first, desk):
    market.send("futures_prices", series="US-6.26", price=483)
    market.send("futures_decisions", "D", by=first, series="US-6.26", price=4813, reason="Limit")
    page = words(review(desk, [market.row("D")]))
    second = market.at("04-07 10:00").person("supervisor")
    with refused("not_allowed", "figures have changed"):
        market.do("D", "countersign", by=second)
    assert "Unusual 1" in page


def test_a_move_is_signed_for_the_accounts_that_it_showed(market):
    clerk, signer = with_four_eyes(market, "A")
    market.send("account_moves", "M", by=clerk, participant="A", receiver="B", **EVERY_ACCOUNT)
    market.take("accounts", [rows.AccountRow(account="A-N", type="nominee", nin="N0002")])
    with refused("not_allowed", "figures have changed"):
        market.do("M", "countersign", by=signer)


def test_a_move_is_signed_for_which_accounts_they_are(market):
    clerk, signer = with_four_eyes(market, "A")
    market.send("account_moves", "M", by=clerk, participant="A", receiver="B", **EVERY_ACCOUNT)
    market.granted("account_closures", account="A-O")
    market.take("accounts", [rows.AccountRow(account="A-N", type="nominee", nin="N0002")])
    with refused("not_allowed", "figures have changed"):
        market.do("M", "countersign", by=signer)


def test_a_correction_is_signed_for_the_parties_that_it_binds(market, first):
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.send("obligation_corrections", "C", by=first, obligation="T1", price=99, reason="Slip")
    market.send("give_ups", "G", obligation="T1", side="buyer", custodian="K", quantity=10)
    market.do("G", "accept", by="K")
    with refused("not_allowed", "figures have changed"):
        market.do("C", "countersign")


@pytest.mark.parametrize("change", ["date", "account"])
def test_a_take_up_is_signed_for_its_settlement_date_and_its_account(market, change):
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.send("give_ups", "G", obligation="T1", side="buyer", custodian="K", quantity=10)
    clerk, signer = with_four_eyes(market, "K")
    market.do("G", "accept", by=clerk)
    if change == "date":
        market.send("calendar", date="2026-04-08", kind="closed")
    else:
        market.granted("account_closures", account="K-S")
        market.take("accounts", [rows.AccountRow(account="K-T", type="settlement")])
    with refused("not_allowed", "figures have changed"):
        market.do("G", "countersign", by=signer)


def test_a_fill_is_signed_for_the_trade_as_it_stood(buy_in):  # noqa: F811
    buy_in.trade("F1", "K-F", "X-CSD", 60, 5)
    buy_in.send("fills", "F", by=buy_in.person("operator"), obligation="T1", trade="F1")
    buy_in.send("obligation_corrections", obligation="F1", price=6, reason="Slip")
    with refused("not_allowed", "figures have changed"):
        buy_in.do("F", "countersign")


def test_a_first_signature_does_not_undo_what_was_changed_after_it(market, first):
    market.person("submitter", "A", name="dana")
    dana = {"participant": "A", "username": "dana"}
    market.send("user_changes", "U", by=first, role="authoriser", active="yes", **dana)
    upload = previewed(market, first, "user_changes", [{"reference": "F", "active": "yes", **dana}])
    signature = signature_of(whole(market, first, upload))
    market.send("user_changes", by=first, active="no", **dana)
    second = market.person("supervisor")
    with refused("not_allowed", "figures have changed"):
        market.do("U", "countersign", by=second)
    market.do(signature, "countersign", by=second)
    uploads.process_waiting()
    assert not User.objects.get(username="dana").is_active


def test_a_trade_that_is_booked_already_is_in_no_total(market, first):
    trade = {name: str(value) for name, value in rows.TradeRow(reference="T1").items()}
    market.take("trades", [trade])
    assert not forms.preview(first, market.now, KINDS["trades"], trade).changes.totals()


def test_a_substitution_is_made_only_on_the_figures_that_its_seller_signed(market):
    market.give("A-H", 5000, BOND)
    market.credit("B", 2_000_000)
    for isin in (BOND, NOTE):
        market.price(1000, isin)
    repo(market, isin=NOTE, market="auto", amount=900_000)
    seller = market.person("authoriser", "A")
    market.send("repo_substitutions", "S1", by=seller, repo="R1", isin=BOND)
    market.at("10:00").price(500, BOND)
    with refused("not_allowed", "since it was proposed"):
        market.do("S1", "agree", by="B")
    market.send("repo_substitutions", "S2", by=seller, repo="R1", isin=BOND)
    market.do("S2", "agree", by="B")
    assert market.locked("B-H", BOND) == 2000


def test_an_annulment_forfeits_no_payment_that_was_made_after_it_was_signed(market):
    market.give("A-H", 5000, BOND)
    market.credit("B", 2_000_000)
    market.price(1000, BOND)
    repo(market)
    market.send("repo_annulments", "N", by=market.person("authoriser", "A"), repo="R1")
    market.at("10:00").price(850, BOND)
    market.do("R1", "call", by="B")
    market.do("R1", "pay", by="A")
    with refused("not_allowed", "since it was proposed"):
        market.do("N", "agree", by="B")


def test_a_futures_trade_is_signed_for_what_its_contracts_are_worth(market, first):
    deal = {"series": "US-6.26", "quantity": 1, "price": 500, "seller": "A", "buyer": "B"}
    market.send("futures_deals", "D", **deal)
    market.send("futures_trades", "F", by=first, **deal)
    upload = previewed(market, first, "futures_trades", [{"reference": "G", **deal}])
    signature = signature_of(whole(market, first, upload))
    size = {"lot": 10_000, "tick": "0.01", "tick_value": 100}
    market.send("futures_contracts", code="US", underlying="USD", **size)
    market.do(signature, "countersign")
    uploads.process_waiting()
    with refused("not_allowed", "figures have changed"):
        market.do("F", "countersign")
    assert market.status("D") == "lapsed" and not FuturesTrade.objects.exists()


def test_what_must_be_countersigned_today_is_due_today(market, first):
    upload = whole(market, first, previewed(market, first, "prices", [{"isin": SHARE, "last": 9}]))
    market.send("prices", "P", by=first, isin=SHARE, last=9)
    market.send("rates", "R", by=first, currency="USD", rate=500)
    due = {market.row(one).due_at for one in ("P", "R", signature_of(upload))}
    assert due == {market.moment("18:00")}


def test_a_trade_that_the_exchange_has_sent_meanwhile_is_a_harmless_repeat(market, first):
    trade = rows.TradeRow(reference="T1")
    market.send("trades", by=first, **trade)
    market.take("trades", [trade])
    assert market.do("T1", "countersign").status == "completed"
    assert Obligation.objects.count() == 1


def test_a_value_that_an_empty_field_clears_is_shown(market, first):
    market.price(10, bid=9)
    shown = forms.preview(first, market.now, KINDS["prices"], {"isin": SHARE, "last": "11"})
    replaced = [row[1:] for row in shown.context[-1].rows]
    assert replaced == [("Bid", 9, "none"), ("Last price", 10, 11)]


def test_a_first_signature_clears_no_value_that_was_entered_after_it(market, first):
    account = {"participant": "A", "currency": "KZT", "iban": IBAN, "bic": BIC}
    market.granted("bank_accounts", **account)
    market.send("bank_accounts", "B", **account)
    market.do("B", "approve", by=first)
    market.granted("bank_accounts", kbe="15", **account)
    with refused("not_allowed", "figures have changed"):
        market.do("B", "countersign")
