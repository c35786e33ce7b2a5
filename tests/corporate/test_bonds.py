import csv
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from core.bonds import Bond, year_fraction
from core.money import to_places
from depository.kinds.products import DAY_COUNT
from operations.audit.full_audit import faults
from tests.factories import InstructionRow, ProductRow, ReceiptRow, RepoRow, numbered_isin
from tests.market import SHARED, needs_shared, refused

COUPON = numbered_isin(7)
TERMS = {"nominal": 1000, "coupon_percent": 12, "coupons_a_year": 2, "day_count": "30E/360"}


def issue(market, maturity="2028-04-15", **changes):
    row = ProductRow(
        isin=COUPON, kind="bond", maturity=maturity, repo_markets="direct auto netting"
    )
    market.send("products", **row | TERMS | changes)
    market.give("A-H", 100, COUPON)
    return market


@needs_shared
def test_every_published_figure_of_accrued_interest_agrees():
    with (SHARED / "accrued.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        start, end, day = (
            date.fromisoformat(row[key])
            for key in ("period_start", "period_end", "settlement_date")
        )
        count = DAY_COUNT.read(row["day_count"])
        part = year_fraction(count, start, day, (start, end), int(row["frequency"]))
        accrued = part * Fraction(row["nominal"]) * Fraction(row["coupon_percent"]) / 100
        published = Decimal(row["accrued"])
        assert to_places(accrued, -published.as_tuple().exponent) == published, row
    assert len(rows) > 20


def test_coupon_dates_stay_on_month_ends_and_a_short_first_period_pays_less():
    bond = Bond(Decimal(100), date(2028, 2, 29), Decimal(6), 2, "act/act", date(2026, 11, 30))
    days = list(bond.coupon_dates(date(2020, 1, 1)))
    assert days == [date(2027, 2, 28), date(2027, 8, 31), date(2028, 2, 29)]
    assert [bond.coupon(day) for day in days] == [Fraction(3 * 90, 181), 3, 3]
    assert bond.accrued(date(2026, 9, 1)) == bond.accrued(days[0]) == bond.accrued(days[-1]) == 0
    assert bond.value(99, date(2027, 5, 31)) == Fraction(201, 2)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"maturity": ""}, "maturity"),
        ({"coupons_a_year": 5}, "coupons_a_year"),
        ({"day_count": ""}, "day_count"),
    ],
)
def test_impossible_terms_are_refused(market, change, field):
    with refused("invalid", field):
        issue(market, **change)


def test_a_trade_pays_accrued_interest_and_a_late_seller_passes_on_the_drafted_coupon(
    market, visit
):
    issue(market, "2028-04-09").credit("B", 104_467)
    market.credit("C", 41_987)
    market.trade("T1", "A-O", "B-H", 100, "98.5", COUPON)
    market.trade("T2", "B-H", "C-H", 40, 99, COUPON)
    assert market.obligation("T1").amount_minor == 10_446_667  # 179 days.
    coupon, operator = f"{COUPON}-20260409", market.person("operator")
    assert market.at("04-07 10:00").do(coupon, "approve", by=operator).status == "pending"
    market.do(coupon, "countersign", by=market.person("supervisor"))
    seller = visit(market.at("04-08 18:00").person("viewer", "B"))
    page = seller.get(f"/portal/obligations/{market.obligation(f'T2/{coupon}').pk}/").text
    assert "once the issuer has paid" in page and "Paid by" in page
    assert f"/requests/{market.row(coupon).pk}/" not in page  # B holds none, so cannot open it.
    assert market.at("04-09 11:30").report("cash", "participant balance") == [
        "B 108067",
        "C 44387",
    ]
    assert market.obligation(f"T1/{coupon}").status == "settled" and faults() == []


def test_compensation_is_on_clean_prices(market):
    issue(market).credit("C", 200_000)
    market.trade("T1", "B-H", "C-H", 100, "98.5", COUPON)
    market.at("04-09 17:45").price(101, COUPON)
    market.send("fail_decisions", participant="B", method="compensation")
    assert market.report("fails", "compensation") == ["3510"]


def test_a_redemption_waits_for_nothing_and_its_proceeds_take_the_bonds_place(market):
    issue(market, "2026-04-08", coupon_percent="").credit("B", 9000)
    market.trade("T1", "A-H", "B-H", 10, 99, COUPON)
    terms = {"isin": COUPON, "quantity": 5, "settlement_date": "2026-04-07"}
    market.send("instructions", "HELD", **InstructionRow(**terms, hold="yes"))
    market.send("instructions", **ReceiptRow(**terms))
    market.at("04-07 10:00").do(f"{COUPON}-20260408-R", "approve")
    assert (market.at("04-08 11:30").cash("A"), market.cash("B")) == (99_900, 9100)
    market.do("HELD", "release", by="A")
    assert (market.cash("B"), market.status("HELD"), faults()) == (14_100, "settled", [])


@pytest.mark.parametrize("name", ["direct", "auto", "netting"])
def test_a_repo_values_a_bond_with_its_interest_and_outlives_an_early_redemption(market, name):
    issue(market, "2030-03-06").price(100, COUPON)
    market.credit("B", 101_000)
    sizes = {
        "direct": {"quantity": 100, "coefficient": 0, "risk_level": 3},
        "auto": {"quantity": "", "amount": 101_000},
        "netting": {"quantity": 100},
    }
    market.send("repos", "R1", **RepoRow(market=name, isin=COUPON, price="", rate=0, **sizes[name]))
    assert market.at("12:00").report("repos", "status opening_amount") == ["open 101000"]
    dates = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    market.granted("redemptions", isin=COUPON, amount_per_unit=1000, **dates)
    market.at("04-13 10:00")
    for party in {"direct": "AB", "auto": "A", "netting": ""}[name]:
        market.do("R1", "ready", by=party)
    assert market.at("12:00").status("R1") == "closed" and faults() == []
    assert (market.cash("A"), market.cash("B")) == (100_000, 101_000)


def test_after_a_partial_redemption_drafts_and_open_trades_follow_the_lower_nominal(market):
    issue(market, "2026-04-09").at("04-07 10:00")
    coupon = f"{COUPON}-20260409"
    market.do(f"{coupon}-R", "approve")
    market.trade("T1", "A-H", "B-H", 10, 100, COUPON)
    dates = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    market.granted("redemptions", "P", isin=COUPON, amount_per_unit=400, partial="yes", **dates)
    # Each 400 comes with its 179 days of interest.
    market.at("04-08 09:00")
    assert (market.cash("A"), market.cash("B")) == (38_148, Decimal("4238.66"))
    assert market.status(coupon) == market.status(f"{coupon}-R") == "cancelled"
    again = [market.request(f"{coupon}{suffix}~2") for suffix in ("", "-R")]
    assert [(one.status, one.amount_per_unit) for one in again] == [
        ("pending", 36),
        ("pending", 600),
    ]
    assert faults() == []


def test_a_late_bonds_coupon_is_drafted_by_the_close(market):
    issue(market, "2028-04-07").at("18:00").do(f"{COUPON}-20260407", "approve")
    assert market.at("04-07 09:00").cash("A") == 6000


def test_a_redemption_on_its_record_date_is_paid_at_the_open_and_ends_later_coupons(market):
    issue(market).at("18:00")
    with refused("not_allowed", "drafted on the current terms"):
        market.send("product_changes", isin=COUPON, coupon_percent=10)
    dates = {"record_date": "2026-04-07", "payment_date": "2026-04-07"}
    market.granted("redemptions", isin=COUPON, amount_per_unit=1000, **dates)
    assert market.at("04-07 09:00").cash("A") == 100_000
    assert (market.status(f"{COUPON}-20260415"), faults()) == ("lapsed", [])


def test_a_redeemed_trades_message_says_who_pays(market, visit):
    issue(market, "2026-04-08", coupon_percent="").trade("T1", "A-H", "B-H", 10, 99, COUPON)
    market.at("18:00").do(f"{COUPON}-20260408-R", "approve")
    seller = visit(market.at("04-08 11:30").person("viewer", "A"))
    message = seller.get(f"/portal/obligations/{market.obligation('T1').pk}/?format=xml")
    assert b"DBIT" in message.getvalue()


def test_a_long_first_coupon_runs_from_the_issue():
    issued, first = date(2026, 3, 25), date(2026, 10, 15)
    terms = (Decimal(1000), date(2028, 4, 15), Decimal(12), 2)
    bond = Bond(*terms, "30E/360", issued, first)
    assert next(bond.coupon_dates(issued)) == first
    assert (bond.accrued(date(2026, 4, 16)), bond.coupon(first)) == (7, Fraction(200, 3))
    assert bond.accrued(date(2026, 10, 18)) == 1
    assert Bond(*terms, "act/act", issued, first).coupon(first) == 60 + Fraction(60 * 21, 182)


def test_a_cancelled_coupon_is_drafted_again_even_after_its_record_date(market):
    issue(market, "2028-04-08").at("18:00")
    coupon = f"{COUPON}-20260408"
    market.do(coupon, "cancel")
    market.send("product_changes", isin=COUPON, coupon_percent=10)
    assert market.request(f"{coupon}~2").amount_per_unit == 50
    market.at("04-08 10:00").do(f"{coupon}~2", "cancel")
    market.send("transfers", isin=COUPON, quantity=100, from_account="A-H", to_account="A-O")
    assert market.at("04-09 10:00").do(f"{coupon}~3", "approve").status == "completed"
    earned = market.row(f"{coupon}~3").entitlements.values_list("account", "amount_minor")
    assert (list(earned), faults()) == ([("A-H", 500_000)], [])


def test_a_coupon_is_rounded_once_for_an_account(market):
    issue(market, "2028-04-07", coupon_percent=10, coupons_a_year=12).give("B-H", 3_000_000, COUPON)
    market.at("18:00").do(f"{COUPON}-20260407", "approve")
    assert market.at("04-07 09:00").cash("B") == 25_000_000


def test_what_staff_enter_for_a_coupons_date_is_that_coupon_and_is_entered_once(market):
    issue(market).at("04-07 10:00")
    market.trade("BEFORE", "A-O", "B-H", 100, 100, COUPON)
    terms = {"isin": COUPON, "record_date": "2026-04-07", "payment_date": "2026-04-15"}
    market.at("10:01").send("distributions", "D1", amount_per_unit=60, **terms)
    assert market.status(f"{COUPON}-20260415") == "cancelled"
    for rate, why in (60, "same security, dates and rate"), (61, "coupon already"):
        with refused("not_allowed", why):
            market.send("distributions", amount_per_unit=rate, **terms)
    market.at("10:02").trade("AFTER", "A-O", "B-H", 100, 100, COUPON)
    assert market.at("18:00").report("obligations", "obligation amount") == [
        "AFTER 99800",
        "BEFORE 105800",
        "BEFORE/D1 6000",
    ]
    assert market.report("requests", "reference").count(f"{COUPON}-20260415~2") == 0


def test_a_trade_made_after_a_partial_redemption_is_announced_is_priced_without_it_and_has_no_claim(
    market,
):
    issue(market, coupon_percent="")
    dates = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    market.granted("redemptions", "P", isin=COUPON, amount_per_unit=400, partial="yes", **dates)
    market.trade("T1", "A-H", "B-H", 10, 99, COUPON)
    assert market.at("04-07 18:00").report("obligations", "obligation amount") == ["T1 5940"]


def test_a_trade_on_the_old_nominal_after_the_record_date_gets_the_principal(
    market,
):
    issue(market, coupon_percent="")
    dates = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    market.granted("redemptions", "P", isin=COUPON, amount_per_unit=400, partial="yes", **dates)
    today = {"market": "other", "settlement_date": "2026-04-06"}
    market.at("18:30").trade("T1", "A-H", "B-H", 10, 100, COUPON, **today)
    assert (market.at("04-07 09:00").cash("B"), market.obligation("T1").money.minor) == (
        4000,
        10**6,
    )


def test_a_bond_cannot_be_traded_for_a_day_after_its_maturity(market):
    with refused("not_allowed", "matures on 2026-04-07"):
        issue(market, "2026-04-07").trade("T1", "A-H", "B-H", 10, 99, COUPON)


def test_a_partial_redemption_in_a_netting_repo_is_deducted_at_its_closing(market):
    issue(market, coupon_percent="").price(100, COUPON)
    market.credit("B", 100_000)
    terms = {"isin": COUPON, "price": "", "quantity": 100, "rate": 0, "term_days": 2}
    market.send("repos", "R1", **RepoRow(market="netting", **terms))
    dates = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    market.at("12:00").granted(
        "redemptions", isin=COUPON, amount_per_unit=400, partial="yes", **dates
    )
    assert market.at("04-07 09:00").obligation("R1/close").amount_minor == 6_000_000
