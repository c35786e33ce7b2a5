from datetime import date
from decimal import Decimal
from fractions import Fraction

from django.db.models import F

from core.acts import write_transaction
from depository.models import Product, Request, User
from operations.audit.full_audit import faults
from repo import documents, margin_calls
from repo.kinds.restrictions import concentration_rate
from tests.factories import GiveUpRow, PledgeRow, RepoRow, TransferRow
from tests.market import SHARE, refused


def reorganise(market, new, old, reference="S1", **more):
    terms = {"isin": SHARE, "record_date": "2026-04-06", "new_units": new, "old_units": old}
    return market.granted("reorganisations", reference, **terms | more)


def test_every_quantity_follows_a_split_and_fractions_are_paid(market):
    market.give("A-H", 101)
    market.credit("B", 1000)
    market.price(10)
    market.granted("security_interests", "PLEDGE", **PledgeRow(quantity=41))
    market.granted("uplifts", "UP", account="A-H", isin=SHARE, quantity=3)
    market.send("transfers", "LATER", **TransferRow(quantity=4, due_date="2026-04-08"))
    auto = {"market": "auto", "isin": SHARE, "quantity": "", "price": "", "amount": 95, "rate": 0}
    market.send("repos", "R1", **RepoRow(**auto, term_days=2))
    market.trade("T1", "A-H", "B-H", 10, 12)
    market.send("give_ups", "G1", **GiveUpRow(quantity=4))
    reorganise(market, 3, 2, cash_per_unit=6)
    with refused("not_allowed", "another reorganisation"):
        reorganise(market, 2, 1, "S2")
    market.at("04-07 09:00")
    assert market.report("holdings", "account quantity locked") == ["A-H 136 65", "B-H 15 15"]
    trade = market.obligation("T1")
    assert (trade.quantity, trade.price, trade.amount_minor) == (15, 8, 12_000)
    assert (market.request("G1").quantity, market.cash("A"), faults()) == (6, 98, [])
    market.do("UP", "confirm")
    market.at("04-08 10:00").do("R1", "ready", by="A")
    market.at("11:30")
    assert market.report("holdings", "account quantity") == ["A-H 126", "A-O 6", "B-H 15"]
    assert faults() == []


def test_what_a_reverse_split_leaves_at_nothing_ends(market):
    market.give("A-H", 25)
    market.granted("security_interests", "PLEDGE", **PledgeRow(quantity=9))
    market.send("transfers", "LATER", **TransferRow(quantity=4, due_date="2026-04-08"))
    reorganise(market, 1, 10)
    assert market.at("04-07 09:00").report("holdings", "quantity locked") == ["2 0"]
    assert not Request.objects.filter(is_open=True) and faults() == []


def test_staff_see_the_totals_first_and_a_participant_its_own_entitlements(market, visit):
    market.give("A-H", 3)
    market.give("B-H", 4)
    dates = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    event = market.send("distributions", "D1", isin=SHARE, amount_per_unit="0.335", **dates)
    page = visit(market.person("operator")).get(f"/admin/requests/{event.pk}/").text
    assert "2.34" in page and "1.00" in page
    broker = visit(market.at("18:00").person("viewer", "A"))
    assert "D1" in broker.get("/portal/calendar/").text
    export = broker.get(f"/portal/lists/entitlements/?distribution={event.pk}&format=csv")
    text = b"".join(export.streaming_content).decode()
    assert "A-H,,3,1.00" in text and "B-H" not in text


def test_a_repos_income_is_on_the_units_of_the_record_date(market):
    market.give("A-H", 10)
    market.price(10)
    market.credit("B", 100)
    terms = {"quantity": 10, "price": "", "coefficient": 0, "risk_level": 3, "rate": 0}
    market.send("repos", "R1", **RepoRow(market="direct", isin=SHARE, **terms))
    dates = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    market.granted("distributions", "D1", isin=SHARE, amount_per_unit=2, **dates)
    reorganise(market, 1, 2)
    assert market.at("04-07 09:00").request("R1/D1").amount_minor == 2000


def test_a_repo_whose_securities_round_to_nothing_is_still_repaid(market):
    market.give("A-H", 10)
    market.price(10)
    market.credit("B", 95)
    auto = {"market": "auto", "isin": SHARE, "quantity": "", "price": "", "amount": 95, "rate": 0}
    market.send("repos", "R1", **RepoRow(**auto, term_days=1))
    reorganise(market, 1, 20)
    market.at("04-07 10:00").do("R1", "ready", by="A")
    assert faults() == []
    assert (market.at("11:30").status("R1"), market.cash("B"), faults()) == ("closed", 95, [])


def test_a_delivery_that_only_rounding_leaves_short_is_cut_down_the_chain(market):
    market.give("B-H", 10)
    for reference, seller, buyer, quantity in (
        ("IN1", "B-H", "A-H", 5),
        ("IN2", "B-H", "A-H", 5),
        ("OUT", "A-H", "C-H", 10),
        ("ON", "C-H", "X-H", 10),
        ("NAKED", "A-H", "X-H", 20),
    ):
        market.trade(reference, seller, buyer, quantity, 9)
    reorganise(market, 3, 2, cash_per_unit=6)
    assert market.at("04-07 09:00").report("obligations", "obligation quantity amount") == [
        *("IN1 7 45", "IN1/S1 0 3", "IN2 7 45", "IN2/S1 0 3", "NAKED 30 180"),
        *("ON 14 90", "ON/S1 0 6", "OUT 14 90", "OUT/S1 0 6"),
    ]
    assert market.obligation("OUT").exact_quantity == 15 and faults() == []


def test_a_fraction_goes_with_a_give_up_and_comes_back_if_the_trade_is_cancelled(market):
    market.give("A-H", 15)
    market.trade("T1", "A-H", "B-H", 15, 8)
    reorganise(market, 1, 10, cash_per_unit=80)
    assert (market.at("04-07 09:00").cash("A"), market.cash("B")) == (0, 40)
    market.send("give_ups", "G1", **GiveUpRow(quantity=1, side="buyer"))
    market.do("G1", "accept", by="K")
    assert (market.cash("B"), market.cash("K")) == (0, 40)
    market.send("obligation_corrections", obligation="T1", reason="Agreed", cancel="yes")
    assert (market.report("cash", "participant balance"), faults()) == (["A 40"], [])


def test_a_late_split_is_carried_out_at_once_and_leaves_later_trades_and_prices_alone(market):
    market.give("A-H", 100)
    market.credit("B", 50)
    market.trade("OLD", "A-H", "B-H", 10, 10)
    market.send(
        "reorganisations", "S1", isin=SHARE, record_date="2026-04-06", new_units=2, old_units=1
    )
    market.at("04-07 10:00").price(5)
    market.trade("NEW", "A-H", "B-H", 10, 5)
    market.trade("DONE", "A-H", "B-H", 10, 5, market="other", settlement_date="2026-04-07")
    assert market.do("S1", "approve").status == "completed"
    assert market.report("obligations", "obligation quantity") == ["DONE 10", "NEW 10", "OLD 20"]
    assert market.report("holdings", "account quantity") == ["A-H 190", "B-H 10"]
    assert Product(pk=SHARE).prices_at(market.now).last == 5 and faults() == []


def test_a_repo_is_valued_in_its_own_units_while_a_late_split_awaits_approval(market):
    market.give("A-H", 1000)
    market.price(10)
    market.credit("B", 10_000)
    terms = {"quantity": 1000, "price": "", "coefficient": 0, "risk_level": 3}
    market.send("repos", "R1", **RepoRow(market="direct", isin=SHARE, **terms))
    market.send(
        "reorganisations", "S1", isin=SHARE, record_date="2026-04-06", new_units=2, old_units=1
    )
    market.at("04-07 10:00").price(5)
    assert not market.request("R1").record.entitled
    market.price("4.5")
    market.do("R1", "call", by="B")
    assert market.request("R1").record.call_minor == 100_000


def test_a_fail_is_compensated_in_its_own_units_while_a_late_split_awaits_approval(market):
    market.credit("B", 1000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.send(
        "reorganisations", "S1", isin=SHARE, record_date="2026-04-08", new_units=2, old_units=1
    )
    market.at("04-09 17:45").price(6)
    market.send("fail_decisions", participant="A", method="compensation")
    assert market.report("fails", "compensation") == ["212"]  # 100 × (12 × 1.01 − 10)


def test_a_repo_keeps_its_rate_its_certificate_and_its_past_cover_and_a_price_its_date(market):
    market.give("A-H", 1000)
    market.price(10)
    market.credit("B", 10_000)
    terms = {"quantity": 1000, "price": "", "coefficient": 0, "risk_level": 3, "rate": ""}
    market.send(
        "repos", "R1", **RepoRow(market="direct", isin=SHARE, closing_price="10.028", **terms)
    )
    priced_at, before = market.now, documents.deal_facts(market.request("R1").record).pairs
    reorganise(market, 3, 1)
    repo = market.at("04-07 09:00").request("R1").record
    assert (repo.units, repo.exact_rate) == (3000, Fraction("14.6"))
    assert set(before) < set(documents.deal_facts(repo).pairs)
    assert margin_calls.value_collateral(repo, priced_at).gap == 0
    assert repo.product.last_trade_at(market.now) == (Fraction(10, 3), priced_at)


def test_a_concentration_limit_follows_a_split(market):
    market.send("concentration_limits", isin=SHARE, limit=100, rate=50, from_="2026-04-15")
    market.trade("T1", "A-H", "B-H", 100, 10)
    reorganise(market, 10, 1)
    market.at("04-07 09:00")
    assert concentration_rate(Product(pk=SHARE), date(2026, 4, 15)) is None
    market.trade("T2", "A-H", "B-H", 1, 1)
    assert concentration_rate(Product(pk=SHARE), date(2026, 4, 15)) == Decimal(50)


def test_the_fraction_of_an_automatic_repo_is_its_sellers(market):
    market.give("A-H", 15)
    market.price(10)
    market.credit("B", 200)
    auto = {"market": "auto", "isin": SHARE, "quantity": "", "price": "", "rate": 0}
    market.send("repos", "R1", **RepoRow(**auto, amount="142.50"))
    reorganise(market, 1, 10, cash_per_unit=100)
    market.at("04-07 09:00")
    assert market.report("cash", "participant balance") == ["A 192.50", "B 57.50"]


def test_an_entry_stops_counting_as_a_signature_once_its_signer_is_reset(market):
    operator = market.person("operator")
    terms = {"isin": SHARE, "record_date": "2026-04-06", "new_units": 2, "old_units": 1}
    market.send("reorganisations", "S1", by=operator, **terms)
    assert not market.request("S1").lacks_first_signature()
    with write_transaction():
        User.objects.filter(pk=operator.user_id).update(generation=F("generation") + 1)
    assert market.do("S1", "approve", by=market.person("supervisor")).status == "pending"


def test_a_notice_that_is_left_with_nothing_ends_behind_a_discharge(market):
    market.give("A-H", 100)
    accounts = {"debtor_account": "A-H", "secured_account": "B-H"}
    market.granted("security_interests", "SI", isin=SHARE, quantity=100, **accounts)
    market.do("SI", "enforce", by="B", quantity=5)
    market.do("SI", "approve")
    market.do("SI", "discharge", by="B", quantity=50)
    market.granted(
        "reorganisations", isin=SHARE, record_date="2026-04-06", new_units=1, old_units=10
    )
    market.at("04-07 10:00").do("SI", "reject", reason="Not signed")
    assert (market.status("SI"), market.locked("A-H")) == ("active", 10)
