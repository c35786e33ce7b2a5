from datetime import date
from decimal import Decimal

import pytest

from depository.models import Account, Product, TransitFlag
from tests.market import BIC, BOND, IBAN, SHARE, refused


def transfer(market, reference, to, quantity=10, **more):
    fields = {"isin": SHARE, "quantity": quantity, "from_account": "A-H", "to_account": to}
    return market.send("transfers", reference, **fields, **more)


def pledge(market, isin=SHARE, **more):
    accounts = {"debtor_account": "A-H", "secured_account": "C-H"}
    return market.send("security_interests", "P1", isin=isin, quantity=60, **accounts, **more)


@pytest.mark.parametrize(
    ("confirmed", "status"), [(100, "completed"), (40, "incomplete"), (0, "failed")]
)
def test_lodgement_and_uplift_follow_the_registry(market, confirmed, status):
    market.granted("lodgements", "L1", account="A-H", isin=SHARE, quantity=100)
    assert market.do("L1", "confirm", quantity=confirmed).status == status
    market.give("B-H", 100)
    market.granted("uplifts", "U1", account="B-H", isin=SHARE, quantity=100)
    assert market.locked("B-H") == 100
    with refused("not_allowed"):
        market.do("U1", "confirm", quantity=101)
    assert market.do("U1", "confirm", quantity=confirmed).status == status
    assert (market.held("A-H"), market.held("B-H"), market.locked("B-H")) == (
        confirmed,
        100 - confirmed,
        0,
    )


def test_securities_leave_for_another_depository_only_once_the_issuer_confirms(market):
    market.give("A-H", 10)
    market.send(
        "uplifts", "U1", account="A-H", isin=SHARE, quantity=10, to_another_depository="yes"
    )
    with refused("not_allowed", "5.3.2"):
        market.do("U1", "approve")
    market.do("U1", "issuer_confirmed", confirmation="REG-7")
    assert market.do("U1", "approve").status == "approved"


def test_an_uncovered_own_transfer_waits_for_a_credit_and_lapses_at_technology_time(market):
    transfer(market, "F1", "A-O")
    transfer(market, "F2", "A-O")
    market.at("22:59").give("A-H", 15)
    market.at("23:00")
    assert (market.status("F1"), market.status("F2")) == ("completed", "lapsed")
    with refused("not_allowed", "technology time"):
        transfer(market, "F3", "A-O", 1)


def test_a_future_transfer_can_be_edited_or_cancelled_and_executes_at_the_open(market):
    market.give("A-H", 100)
    transfer(market, "F1", "A-O", due_date="2026-04-07")
    transfer(market, "F2", "A-O", due_date="2026-04-07")
    market.do("F1", "edit", by="A", quantity=30)
    market.do("F2", "cancel", by="A")
    market.at("04-07 08:59").credit("A", 1)
    assert market.held("A-O") == 0
    assert market.at("09:00").held("A-O") == 30
    with refused("not_allowed"):
        market.do("F1", "cancel", by="A")


def test_a_transfer_between_two_needs_the_receiver_staff_and_the_window(market):
    market.give("A-H", 100)
    transfer(market, "F1", "B-H", by=market.person("submitter", "A"))
    market.do("F1", "approve")
    with refused("forbidden"):
        market.do("F1", "agree", by="C")
    market.do("F1", "agree", by="B")
    assert market.held("B-H") == 0
    assert market.at("09:30").held("B-H") == 10
    transfer(market.at("17:45"), "F2", "B-H")
    assert market.do("F2", "approve").status == "approved"
    assert market.at("18:00").status("F2") == "lapsed"


def test_what_is_left_in_transit_overnight_is_flagged(market):
    market.give("K-S", 10)
    market.send("transfers", isin=SHARE, quantity=6, from_account="K-S", to_account="K-F")
    market.at("18:00")
    assert [(flag.account_id, flag.quantity) for flag in TransitFlag.objects.all()] == [("K-S", 4)]
    assert "transit account K-S" in market.notices("K")


def test_a_security_interest_needs_its_documents_and_only_the_secured_party_ends_it(market):
    market.give("A-H", 100)
    operator = market.person("operator")
    pledge(market)
    with refused("not_allowed", "Security agreement"):
        market.do("P1", "approve", by=operator)
    market.attach("P1", "A", "agreement", "indemnity")
    market.do("P1", "approve", by=operator)
    market.do("P1", "countersign", by=market.person("operator"))
    with refused("forbidden"):
        market.do("P1", "discharge", by="A")
    market.do("P1", "discharge", by="C", quantity=20)
    assert (market.do("P1", "approve").status, market.locked("A-H")) == ("active", 40)

    market.do("P1", "enforce", by="C")
    assert "2026-04-21 09:00" in market.notices("A")
    with refused("not_allowed", "Secured party's indemnity"):
        market.do("P1", "approve", by=operator)
    market.attach("P1", "C", "secured_indemnity")
    market.do("P1", "approve", by=operator)
    market.do("P1", "countersign", by=market.person("operator"))
    assert market.at("04-21 08:59").held("C-H") == 0
    assert (market.at("09:00").held("C-H"), market.status("P1")) == (40, "enforced")


def test_a_withdrawal_goes_only_to_the_approved_bank_account_and_in_its_window(market):
    clerk, fields = market.person("submitter", "A"), {"participant": "A", "currency": "USD"}
    market.credit("A", 100, "USD")
    market.send("bank_accounts", "B1", iban=IBAN, bic=BIC, **fields)
    with refused("not_allowed", "No bank account"):
        market.send("withdrawals", by=clerk, amount=10, **fields)
    market.do("B1", "approve")
    market.at("12:00").send("withdrawals", "W1", by=clerk, amount=10, **fields)
    market.do("W1", "approve")
    assert market.at("04-07 11:30").cash("A", "USD") == 100
    assert (market.at("11:31").cash("A", "USD"), market.request("W1").iban) == (90, IBAN)


def test_a_withdrawal_leaves_enough_for_todays_settlement(market):
    market.trade("T1", "B-H", "A-H", 1, 70)
    market.credit("A", 100)
    market.at("04-08 09:00")
    with refused("insufficient", "30.00"):
        market.send("withdrawals", participant="A", currency="KZT", amount="30.01")
    market.send("withdrawals", "W1", participant="A", currency="KZT", amount=30)
    market.do("W1", "cancel", by="A")
    assert market.locked("A", "KZT") == 0


def test_a_distribution_pays_the_record_dates_holders_rounded_down(market):
    market.give("A-H", 3)
    market.give("A-O", 3)
    author = market.person("operator")
    dates = {"record_date": "2026-04-06", "payment_date": "2026-04-08"}
    market.send("distributions", "D1", by=author, isin=SHARE, amount_per_unit="0.333", **dates)
    with refused("forbidden", "own entry"):
        market.do("D1", "approve", by=author)
    market.at("04-07 10:00").do(transfer(market, "F1", "B-H", 3).reference, "approve")
    assert market.at("04-08 09:30").cash("A") == 0
    market.do("D1", "approve")
    assert (market.cash("A"), market.cash("B")) == (Decimal("1.98"), 0)


def test_redemption_pays_the_holders_and_takes_even_pledged_bonds_off_the_books(market):
    market.give("A-H", 100, BOND)
    market.do(pledge(market, BOND).reference, "approve")
    dates = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    market.granted("redemptions", isin=BOND, amount_per_unit=1000, **dates)
    market.at("04-07 09:00")
    assert (market.cash("A"), market.held("A-H", BOND), market.status("P1")) == (
        100_000,
        0,
        "discharged",
    )
    assert Product.objects.get(pk=BOND).redeemed_on == date(2026, 4, 7)
    with refused("not_allowed", "redeemed"):
        market.trade("T1", "A-H", "B-H", 1, 1, BOND)


def test_accounts_open_within_their_service_time_and_one_for_each_client(market):
    client = {"participant": "A", "nin": "N1", "holder": "Client 1"}
    assert market.send("nominee_accounts", "N1", **client).due_at == market.moment("04-08 18:00")
    assert market.send("bulk_accounts", "N2", **client).due_at == market.moment("04-09 18:00")
    market.do("N1", "approve")
    with refused("not_allowed", "A-N"):
        market.do("N2", "approve")
    market.granted("nominee_accounts", **client | {"participant": "B"})
    market.granted("account_openings", participant="A", type="foreign_omnibus")
    with refused("not_allowed", "market maker"):
        market.send("account_openings", participant="A", type="market_maker")
    market.granted("account_amendments", account="A-N", holder="Client One")
    assert Account.objects.get(pk="A-N").holder == "Client One"
    assert Account.objects.filter(pk__in=["A-F", "B-N"]).count() == 2


def test_an_account_closes_only_when_empty_with_nothing_outstanding(market):
    market.give("A-H", 1)
    market.trade("T1", "C-H", "B-H", 1, 1)
    market.send("lodgements", account="X-H", isin=SHARE, quantity=1)
    for account, cause in (("A-H", "held"), ("B-H", "obligation"), ("X-H", "still open")):
        with refused("not_allowed", cause):
            market.send("account_closures", account=account)
    market.granted("account_closures", account="A-O")
    with refused("not_allowed", "closed"):
        transfer(market, "F1", "A-O", 1)
