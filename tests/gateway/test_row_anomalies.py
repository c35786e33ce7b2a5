"""A file warns its signers of all that a review of its rows would."""

from gateway.uploads import uploads
from tests import factories as rows
from tests.billing.test_paying import invoiced
from tests.futures.test_futures import US
from tests.futures.test_prices import cleared  # noqa: F401
from tests.gateway.test_whole_files import previewed
from tests.market import BIC, BOND, IBAN, SHARE


def remarks(market, kind, *lines):
    upload = previewed(market, market.person("supervisor"), kind, lines)
    uploads.process(upload)
    assert upload.taken == len(lines)
    return " ".join(map(str, upload.remarks()))


def test_a_file_of_approvals_tells_of_a_first_payment(market):
    market.credit("A", 60)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    market.send("withdrawals", **rows.CashRow(reference="W"))
    assert IBAN in remarks(market, "actions", {"reference": "W", "action": "approve"})
    assert not remarks(market, "actions", {"reference": "W", "action": "reject"})


def test_a_corrected_price_is_compared_with_the_one_that_it_replaces(cleared):  # noqa: F811
    decision = {"reference": "D", "series": US, "price": 671, "reason": "Typo"}
    line = decision | {"replaces_last": "yes"}
    assert "471" in remarks(cleared.at("04-07 10:00"), "futures_decisions", line)


def test_a_payment_is_judged_as_the_rows_before_it_leave_the_debts(market):
    quoted, fund = invoiced(market), invoiced(market, owed_to_fund_minor=100_00)
    lines = [rows.CashRow(amount=100, invoice=one) for one in (fund, quoted)]
    assert "remains unpaid" not in remarks(market, "invoice_payments", *lines)
    assert f"100.00 of {quoted} remains unpaid" in remarks(market, "invoice_payments", *lines[::-1])


def test_a_dividend_is_compared_with_one_in_the_same_file(market):
    terms = {"isin": SHARE, "record_date": "2026-04-07", "amount_per_unit": 2}
    lines = [{"reference": f"D{n}", "payment_date": f"2026-04-{n}", **terms} for n in (13, 14)]
    assert "D14: It differs from D13 only" in remarks(market, "distributions", *lines)


def test_an_iban_is_compared_with_one_that_an_earlier_row_approves(market):
    for code in "AB":
        market.send("bank_accounts", code, participant=code, currency="KZT", iban=IBAN, bic=BIC)
    lines = [{"reference": code, "action": "approve"} for code in "AB"]
    assert remarks(market, "actions", *lines) == f"B: {IBAN} is registered for A."


def test_a_file_says_that_it_has_more_remarks_than_it_shows(market):
    lines = [rows.CashRow() for _row in range(21)]
    assert remarks(market, "cash_credits", *lines).endswith("Only the first 20 are shown.")


def test_a_small_participants_payment_is_not_hidden_by_larger_ones(market):
    market.credit("A", 1_000_000)
    market.credit("B", 10)
    usual = [rows.CashRow(participant="A", amount=900_000) for _row in range(300)]
    lines = [*usual, rows.CashRow(participant="B", amount=500_000)]
    assert remarks(market, "cash_credits", *lines).endswith("B's usual amount of KZT\xa010.00.")


def test_a_price_is_compared_with_the_row_before_it(market):
    market.price(100)
    lines = [{"isin": SHARE, "last": last} for last in (115, 130, 1300)]
    found = remarks(market.at("10:00"), "prices", *lines)
    assert found == "Line 4: 1,300 differs from the last figure, 130, by 900%."


def test_a_lodgement_is_compared_with_what_the_rows_before_it_leave_held(market):
    sizes = {"L1": 100, "L2": 1_000_000, "L3": 500}
    for reference, quantity in sizes.items():
        market.send("lodgements", reference, account="A-H", isin=SHARE, quantity=quantity)
        market.do(reference, "approve")
    lines = [{"reference": reference, "action": "confirm"} for reference in sizes]
    found = remarks(market, "actions", *lines)
    assert found == "L2: The quantity is more than the depository's whole holding of 100."


def test_the_last_price_of_a_long_file_is_compared_too(market):
    lines = [{"isin": SHARE, "last": last} for last in [100] * 5001 + [1000]]
    assert remarks(market, "prices", *lines).startswith("Line 5,003: 1,000 differs")


def test_one_participant_does_not_take_up_all_the_remarks(market):
    market.credit("B", 10)
    first_payments = [rows.CashRow(participant="A") for _row in range(25)]
    lines = [*first_payments, rows.CashRow(participant="B", amount=500_000)]
    assert "B's usual amount" in remarks(market, "cash_credits", *lines)


def test_one_price_does_not_take_up_all_the_remarks(market):
    lines = [{"isin": SHARE, "last": last} for last in (100, 130) * 15]
    lines += [{"isin": BOND, "last": last} for last in (100, 1000)]
    assert "by 900%" in remarks(market, "prices", *lines)


def test_each_futures_trade_is_compared_with_the_settlement_price(cleared):  # noqa: F811
    deal = {"series": US, "quantity": 1, "seller": "A", "buyer": "B"}
    prices = (470, 600, 600, 470)
    lines = [{"reference": f"T{n}", "price": price, **deal} for n, price in enumerate(prices)]
    far = "600 differs from the last figure, 471, by 27%."
    found = remarks(cleared.at("04-07 10:00"), "futures_trades", *lines)
    assert found == f"Line 3: {far} Line 4: {far}"


def test_a_bid_and_an_ask_are_compared_with_the_last_ones_or_else_the_last_price(market):
    market.price(100)
    quotes = [(99, 1010), (99, 1010), (10, 1010)]
    lines = [{"isin": SHARE, "bid": bid, "ask": ask} for bid, ask in quotes]
    assert remarks(market.at("10:00"), "prices", *lines) == (
        "Line 2: Ask: 1,010 differs from the last figure, 100, by 910%. "
        "Line 4: Bid: 10 differs from the last figure, 99, by 90%."
    )


def test_a_files_own_payments_make_nothing_usual(market):
    market.credit("A", 10)
    lines = [rows.CashRow(amount=500) for _row in range(3)]
    assert remarks(market, "cash_credits", *lines).count("50 times") == 3
