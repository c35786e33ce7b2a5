from depository.models import Request
from operations.audit import faults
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
