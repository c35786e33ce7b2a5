"""Messages state the right figures where batches, splits and redemptions come between."""

from decimal import Decimal

from depository.models import Notice
from gateway.sftp import mailboxes
from tests.corporate.test_bonds import COUPON, issue
from tests.gateway import test_both_standards
from tests.gateway.mt import collect
from tests.gateway.test_both_standards import DAYS, agreed
from tests.gateway.test_iso20022 import instruct
from tests.gateway.test_iso20022_reading import message, take
from tests.market import BOND, SHARE

swift, bond = test_both_standards.swift, test_both_standards.bond
SPLIT = {"new_units": 2, "old_units": 1}


def test_the_part_that_settles_in_a_later_batch_is_the_last(swift):
    swift.give("A-H", 10)
    swift.credit("B", 60)
    swift.trade("T1", "A-H", "B-H", 10, 10)
    swift.send("give_ups", "G", by="B", obligation="T1", side="buyer", custodian="K", quantity=4)
    swift.do("G", "accept", by="K")
    [first] = collect(swift.at("04-08 16:00"), "A", 547)
    swift.credit("K", 40)
    [last] = collect(swift.at("18:00"), "A", 547)
    assert agreed(swift, "A", first).parts == ("PAIN", None, ("UNIT", 4))
    assert agreed(swift, "A", last).parts == ("PARC", ("UNIT", 6), None)


def test_each_part_gives_the_others_in_its_own_units(swift):
    for account in ("A-H", "B-H"):
        swift.granted("account_amendments", account=account, settles_in_part="yes")
    swift.give("A-H", 4)
    swift.credit("B", 100)
    swift.trade("T1", "A-H", "B-H", 10, 10)
    swift.at("04-08 10:00").granted(
        "reorganisations", isin=SHARE, record_date="2026-04-08", **SPLIT
    )
    [first] = collect(swift.at("18:00"), "B", 545)
    swift.at("04-09 10:00").give("A-H", 12)
    [last] = collect(swift.at("18:00"), "B", 545)
    assert agreed(swift, "B", first).parts == ("PAIN", None, ("UNIT", 6))
    assert agreed(swift, "B", last).parts == ("PARC", ("UNIT", 8), None)


def test_a_redeemed_trade_between_own_accounts_is_confirmed(bond):
    bond.trade("T1", "A-H", "A-O", 10, 99, BOND)
    bond.granted("redemptions", isin=BOND, amount_per_unit=1000, **DAYS)
    assert sorted(one.type for one in collect(bond.at("04-08 23:00"), "A", 545, 547)) == [
        "545",
        "547",
    ]


def test_interest_that_a_partial_redemption_takes_back_has_its_sign(swift):
    issue(
        swift, "2028-04-10", nominal=1000, coupon_percent=12, coupons_a_year=2, day_count="30/360"
    )
    coupon = DAYS | {"payment_date": "2026-04-10"}
    swift.granted("distributions", isin=COUPON, amount_per_unit=60, **coupon)
    swift.granted("redemptions", isin=COUPON, amount_per_unit=400, partial="yes", **DAYS)
    sent = [one.values for one in collect(swift.at("23:00"), "A", 564)]
    cash = [one for one in sent if one["event_type"] == "PRED"][-1]["cash"][0]
    assert (cash["price"], cash["rate"]) == (("PRCT", 40), ("INTP", ("PRCT", Decimal("-0.04"))))
    assert cash["amount"] == ("KZT", 39_960)


def test_a_redemption_after_a_split_is_priced_for_the_new_units(swift):
    swift.give("A-H", 10, BOND)
    days = DAYS | {"payment_date": "2026-04-09"}
    swift.granted("redemptions", isin=BOND, amount_per_unit=1000, **days)
    swift.granted("reorganisations", isin=BOND, record_date="2026-04-06", **SPLIT)
    sent = [one.values for one in collect(swift.at("04-07 12:00"), "A", 564)]
    [cash] = [one for one in sent if one["event_type"] == "REDM"][-1]["cash"]
    assert (cash["price"], cash.get("rate")) == (("KZT", 500), None)


def test_an_outbox_gets_one_sese_025_however_many_notices_were_waiting(market):
    market.give("A-H", 10)
    market.credit("B", 100)
    instruct(market, "D1", "A")
    instruct(market, "R1", "B")
    for party in "AB":
        files = (
            name[:8]
            for notice in Notice.objects.filter(party=party)
            for name, _content in mailboxes._files_for(market.act(), notice, "iso20022")
        )
        assert [name for name in files if name.startswith("sese")] == ["sese.025"]


def test_an_amortised_value_is_a_duplicate_and_cancels_after_a_partial_redemption(bond):
    size = "<OrgnlAndCurFace><FaceAmt>10000</FaceAmt><AmtsdVal>10000</AmtsdVal></OrgnlAndCurFace>"
    changes = (SHARE, BOND), ("<Qty><Unit>10</Unit></Qty>", size), ("04-06", "04-10")
    original = message("D1", *changes).encode()
    assert take(bond, original) == (1, 0, [])
    bond.granted("redemptions", isin=BOND, amount_per_unit=500, partial="yes", **DAYS)
    assert take(bond.at("04-07 12:00"), original) == (0, 1, [])
    cancellation = (
        "<SctiesTxCxlReq><AcctOwnrTxId><SctiesSttlmTxId><TxId>D1</TxId></SctiesSttlmTxId>"
        f"</AcctOwnrTxId><TxDtls><SttlmQty>{size}</SttlmQty></TxDtls></SctiesTxCxlReq>"
    )
    assert take(bond, cancellation.encode()) == (1, 0, [])
    assert bond.status("D1") == "cancelled"
