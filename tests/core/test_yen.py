"""A currency with no decimals, through every kind of formula and input."""

from decimal import Decimal
from fractions import Fraction

import pytest
from django.db.models import F

from billing.models import Charge
from cash.bank import booking
from core import money
from core.messages import format_value
from core.money import Money
from corporate.models import Entitlement
from gateway.bank.reading import read_statements
from ledger.models import Posting
from operations.audit.full_audit import faults
from settlement.models import Obligation
from tests.market import BIC, IBAN, refused

YEN, SAMURAI = "KZX000000088", "KZX000000096"
WHOLE = ("invalid", "JPY has no decimals")


@pytest.fixture
def yen(market):
    market.send(
        "products", isin=YEN, name="Yen share", kind="equity", currency="JPY", repo_markets="direct"
    )
    market.send("rates", currency="JPY", rate="3.37")
    return market


def amount(market, reference):
    return money.from_minor(market.obligation(reference).amount_minor)


def decide(market, method, obligation, **more):
    market.send("fail_decisions", participant="C", method=method, obligation=obligation, **more)


def pay(market, size):
    market.send("invoice_payments", participant="C", currency="JPY", amount=size)


def test_every_sum_in_yen_is_whole(yen):
    terms = {"nominal": 1000, "coupon_percent": "3.33", "coupons_a_year": 2, "day_count": "30E/360"}
    bond = {"name": "Samurai", "kind": "bond", "currency": "JPY", "maturity": "2028-04-15"}
    yen.send("products", isin=SAMURAI, **bond, **terms)
    yen.set(fail_fee_percent="0.37", late_interest_percent="33.3", tax_percent=12)
    yen.give("A-H", 1000, YEN)
    yen.give("A-O", 5, YEN)
    yen.give("A-H", 10, SAMURAI)
    yen.credit("B", 100_000, "JPY")
    yen.credit("A", 1000, "JPY")
    yen.price("33.37", YEN)
    for account in ("A-O", "B-H"):
        yen.granted("account_amendments", account=account, settles_in_part="yes")

    header = "reference,isin,quantity,price,seller_account,buyer_account,amount"
    rows = f"{header}\nT1,{YEN},3,3.5,A-H,B-H,\nBAD,{YEN},3,3.5,A-H,B-H,10.50"
    assert len(yen.load("trades", rows).refused) == 1
    yen.trade("ONCE", "A-H", "B-H", 1, "10.496", YEN)
    yen.trade("BOND", "A-H", "B-H", 3, "99.37", SAMURAI)
    yen.trade("PART", "A-O", "B-H", 7, "33.37", YEN)
    yen.trade("GIVEN", "A-H", "B-H", 7, "33.37", YEN)
    yen.trade("F1", "C-H", "B-H", 71, "33.37", YEN)
    yen.trade("F2", "C-H", "B-H", 37, "31.11", YEN)
    # 3 x (993.70 + 33.30 x 173 / 360) is 3,029.1075.
    assert [amount(yen, name) for name in ("T1", "ONCE", "BOND")] == [11, 10, 3029]
    yen.send("give_ups", "G", obligation="GIVEN", side="buyer", custodian="K", quantity=2)
    yen.do("G", "accept", by="K", account="K-F")
    assert amount(yen, "GIVEN") == 234 - 67
    with refused(*WHOLE):
        yen.credit("K", "0.5", "JPY")
    sides = {"seller_account": "A-H", "buyer_account": "B-H", "quantity": 101}
    deal = {"market": "direct", "term_days": 3, "rate": "14.7", "coefficient": -7, "risk_level": 50}
    yen.send("repos", "R", isin=YEN, **sides, **deal)
    # 101 x 31.0341 is 3,134.44, and three days' interest on 3,134 is 3.79.
    assert yen.report("repos", "opening_amount closing_amount") == ["3134 3138"]

    event = {"isin": YEN, "record_date": "2026-04-08"}
    yen.granted("distributions", payment_date="2026-04-09", amount_per_unit="1.37", **event)
    advance = {"participant": "K", "currency": "JPY", "settlement_date": "2026-04-08"}
    yen.at("04-08 10:00").send("facilitations", "ADV", amount=100, **advance)
    with refused(*WHOLE):
        yen.do("ADV", "approve", amount="66.5")
    yen.do("ADV", "approve")
    yen.at("04-09 17:45").price("41.13", YEN)
    assert amount(yen, "PART/part") == 167
    yen.set(event_cap=1000)
    decide(yen, "compensation", "F1")
    # 71 x (41.13 x 1.01 - 33.37) is 580.16. The cap covers 296 yen, shared with F2's 386.
    assert "F1 580 178" in yen.report("fails", "obligation compensation paid_out")
    yen.set(event_cap=100_000)
    with refused(*WHOLE):
        yen.send(
            "fail_decisions", participant="C", method="buy_in", broker_account="X-CSD", advance=9.5
        )
    decide(yen, "buy_in", "F2", broker_account="X-CSD", advance=1700)
    yen.at("04-10 10:00").trade("FILL", "A-H", "X-CSD", 37, "41.77", YEN)
    with refused(*WHOLE):
        yen.send("fills", obligation="F2", trade="FILL", brokerage="7.5")
    yen.send("fills", obligation="F2", trade="FILL", brokerage=7)
    yen.at("04-14 12:00").trade("SPLIT", "A-H", "B-H", 7, "33.37", YEN)
    split = {"new_units": 2, "old_units": 3, "cash_per_unit": "50.77"}
    yen.granted("reorganisations", isin=YEN, record_date="2026-04-14", **split)
    with refused(*WHOLE):
        pay(yen.at("04-23 12:00"), "333.33")
    pay(yen, 333)

    charges = Charge.objects.filter(currency="JPY")
    postings = Posting.objects.filter(asset="JPY")
    kinds = {"fail_fee", "compensation", "market_loss", "brokerage", "late_interest"}
    assert kinds <= set(charges.values_list("kind", flat=True))
    assert Obligation.objects.filter(origin="claim", reference__startswith="SPLIT/").exists()
    for rows, column in (
        (postings, "quantity"),
        (Obligation.objects.all(), "amount_minor"),
        (Entitlement.objects.all(), "amount_minor"),
        (charges, "amount_minor"),
        (charges, "paid_minor"),
    ):
        assert rows.exists()
        assert not rows.alias(fraction=F(column) % 100).exclude(fraction=0)
    assert "JPY 580:" in yen.notices("B")


def test_a_statement_with_part_of_a_yen_is_refused(yen):
    statement = (
        ":20:S\n:25:X\n:28C:1\n:60F:C260403JPY0,\n:61:260406C10,5NTRFA\n:62F:C260406JPY10,5\n-"
    )
    with refused(*WHOLE):
        booking.book_statements(yen.act(), read_statements(statement.encode()))


def test_stored_fractions_settle_are_paid_and_stop_nothing(yen, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(money, "ZERO_DECIMAL_CURRENCIES", frozenset())
        yen.give("X-H", 3, YEN)
        yen.credit("B", 100, "JPY")
        yen.trade("T1", "X-H", "B-H", 3, "3.5", YEN)
        yen.trade("F1", "C-H", "B-H", 1, 10, YEN)
        yen.at("04-09 17:45").price(20, YEN)
        decide(yen, "compensation", "F1")
        yen.trade("T2", "B-H", "A-H", 3, "3.5", YEN)
    yen.credit("A", 11, "JPY")
    yen.at("04-13 11:40")
    assert yen.cash("A", "JPY") == yen.cash("X", "JPY") - 10 == Decimal("0.5")
    with refused("not_allowed", "10.20 is invoiced"):
        pay(yen, 12)
    pay(yen, 11)
    assert (yen.report("charges", "amount paid"), yen.cash("C", "JPY")) == (
        ["10.20 10.20"],
        Decimal("0.8"),
    )
    yen.granted("bank_accounts", participant="X", currency="JPY", iban=IBAN, bic=BIC)
    with refused("insufficient", "JPY\xa010 can"):
        yen.send("withdrawals", participant="X", currency="JPY", amount=11)
    yen.granted("withdrawals", participant="X", currency="JPY", amount=10)
    yen.send("participant_statuses", participant="X", status="terminated", reason="It leaves")
    assert faults() == []


def test_shares_are_whole_yen_and_never_exceed_a_stored_debt():
    assert money.pro_rata(1000, dict.fromkeys("cab", 700), "JPY") == {"a": 400, "b": 300, "c": 300}
    assert money.pro_rata(2100, dict.fromkeys("ab", 1050), "JPY") == {"a": 1050, "b": 1050}
    assert money.part_of(1060, Fraction(999, 1000), "JPY") == 1060


def test_yen_are_shown_without_decimals_unless_a_fraction_is_stored():
    sums = [Money(123400, "JPY"), money.figure(1050, "JPY"), money.figure(1000, "USD")]
    assert format_value(sums).replace("\xa0", " ") == "JPY 1,234, JPY 10.50, 10.00"
