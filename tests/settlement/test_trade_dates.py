"""A trade may state the earlier day on which it was made."""

from gateway.uploads import file_kinds, uploads
from operations.audit.full_audit import faults
from tests.gateway.test_files import sign, upload
from tests.market import SHARE, refused


def test_a_trade_is_due_two_days_after_its_date_and_joins_the_next_cycle_if_that_is_past(market):
    market.give("A-H", 10)
    market.credit("B", 100)
    market.trade("T1", "A-H", "B-H", 5, 10, trade_date="2026-04-03")
    market.trade("T2", "A-H", "B-H", 5, 10, trade_date="2026-04-01")
    with refused("invalid", "cannot be dated after"):
        market.trade("T3", "A-H", "B-H", 5, 10, trade_date="2026-04-07")
    with refused("duplicate"):
        market.trade("T1", "A-H", "B-H", 5, 10, trade_date="2026-04-02")
    assert market.at("11:30").report("obligations", "obligation settlement_date status") == [
        "T1 2026-04-07 pending",
        "T2 2026-04-03 settled",
    ]


def test_a_late_trade_follows_the_dividend_and_the_split_that_it_missed(market):
    market.give("A-H", 10)
    market.credit("B", 100)
    event = {"isin": SHARE, "record_date": "2026-04-06"}
    market.granted("distributions", "D1", payment_date="2026-04-07", amount_per_unit=2, **event)
    market.granted("reorganisations", "S1", new_units=3, old_units=1, **event)
    market.at("04-07 10:00").trade("T1", "A-H", "B-H", 10, 10, trade_date="2026-04-02")
    assert (market.at("11:30").held("B-H"), market.cash("B"), faults()) == (30, 20, [])


def test_a_file_of_an_earlier_day_is_refused_unless_it_is_dated_or_a_duplicate(market):
    market.trade("OLD", "A-H", "B-H", 1, 10)
    terms = f"{SHARE},1,10,A-H,B-H"
    content = f"""at,reference,isin,quantity,price,seller_account,buyer_account,trade_date
2026-04-03 12:00,OLD,{terms},
2026-04-03 12:00,UNDATED,{terms},
2026-04-03 12:00,DATED,{terms},2026-04-03
2026-04-06 09:00,TODAY,{terms},
,PLAIN,{terms},
"""
    actor = market.act().actor
    take = file_kinds.get_file_kind(actor, "trades").take
    tally = take(actor, market.now, content.encode(), file_kinds.ImportOptions()).tally
    assert [(row.cells[0], one.field) for row, one in tally.refused] == [("UNDATED", "trade_date")]
    assert (tally.taken, tally.repeats) == (3, 1)


def test_an_all_or_nothing_file_imports_nothing_if_midnight_makes_a_row_stale(market, monkeypatch):
    terms, sender = f"{SHARE},1,10,A-H,B-H", market.person("operator")
    content = f"""at,reference,isin,quantity,price,seller_account,buyer_account,trade_date
2026-04-06 09:00,DATED,{terms},2026-04-06
2026-04-06 09:00,UNDATED,{terms},
"""
    file = upload(market, sender, "trades", content)
    uploads.accept(sender, market.now, file, good_rows_only=False)
    with monkeypatch.context() as no_worker:
        no_worker.setattr(uploads, "process", bool)
        sign(market, "supervisor")
    market.at("04-07 00:01")
    uploads.process(file)
    assert (file.status, market.report("obligations", "obligation")) == ("checked", [])
