"""Pages show a record's progress, and the home page answers the day's questions."""

from lxml import html

from tests.market import BOND, DOLLAR, SHARE
from tests.repo.conftest import desk, repo  # noqa: F401
from tests.settlement.test_off_market import instruct
from tests.web.desk import words
from tests.web.test_tiles import rows_behind, table


def page(market, visit, party, reference):
    client = visit(market.person("submitter", party))
    return client.get(f"/portal/requests/{market.row(reference).pk}/")


def steps(response):
    return [
        f"{one.get('data-state')}: {one.xpath('.//b')[0].text}"
        for one in html.fromstring(response.text).xpath("//ol[contains(@class, 'q-steps')]/li")
    ]


def test_a_transfer_says_who_acts_next_what_it_lacks_and_why_it_lapsed(market, visit):
    market.at("10:00").give("A-H", 7)
    market.send("transfers", "M", from_account="A-H", to_account="B-H", isin=SHARE, quantity=10)
    sender, receiver = (page(market, visit, party, "M") for party in "AB")
    assert steps(sender)[-2:] == ["current: Approve", "to_come: Delivery"]
    assert "A-H has 7 available" in words(sender) and "7 available" not in words(receiver)
    market.do("M", "approve")
    ended = page(market.at("18:00"), visit, "A", "M")
    assert steps(ended)[-2:] == ["done: Approved", "failed: Lapsed"]
    assert "did not have the securities" in words(ended)


def test_a_trade_is_only_booked_until_it_settles_and_its_fail_has_a_deadline(market, visit):
    market.give("A-H", 10)
    market.trade("T1", "A-H", "B-H", 10, 10)
    staff, address = visit(market.person("auditor")), f"/admin/requests/{market.row('T1').pk}/"
    assert market.status("T1") == "completed" and "completed" not in words(staff.get(address))
    assert steps(staff.get(address))[1:3] == ["done: Booked", "current: Cash and securities due"]
    market.at("04-08 12:00")
    failed = staff.get(f"/admin/fails/{market.obligation('T1').pk}/")
    assert steps(failed)[1:3] == ["failed: Failed", "current: To be cured by"]
    assert "Broker B B 2026-04-09 17:30" in words(failed)
    market.credit("B", 100)
    assert steps(visit(market.at("12:30").person("auditor")).get(address))[-1] == "done: Settled"


def test_an_enforcement_says_where_the_securities_went(market, visit):
    market.give("A-H", 700)
    accounts = {"debtor_account": "A-H", "secured_account": "B-H"}
    market.granted("security_interests", "P1", isin=SHARE, quantity=700, **accounts)
    market.do("P1", "enforce", by="B")
    market.do("P1", "approve")
    assert steps(page(market, visit, "A", "P1"))[-1] == "current: Enforcement"
    ended = words(page(market.down_until("04-21 09:00"), visit, "A", "P1"))
    assert "700 passed to the secured party's account B-H" in ended and "released" not in ended


def test_a_second_attempt_is_a_task_and_a_terminated_repo_gives_its_penalty(desk, visit):  # noqa: F811
    repo(desk, buyer_account="C-H")
    assert "R1: the other side is short" in words(visit(desk.person("viewer", "A")).get("/portal/"))
    desk.do("R1", "retry", by="A")
    ended = page(desk.at("17:30"), visit, "A", "R1")
    assert steps(ended)[-1] == "failed: Terminated"
    assert "It owes A a penalty of KZT 900.00" in words(ended)


def test_an_unmatched_instruction_lists_each_field_that_differs(market, visit):
    instruct(market, "OTHER", "receive", isin="KZX000000039", quantity=1, amount=1)
    instruct(market, "D1", "deliver")
    assert "Likeliest" not in words(page(market, visit, "A", "D1"))
    instruct(market, "R1", "receive", quantity=11, amount=110)
    shown = words(page(market, visit, "A", "D1"))
    assert "counterpart: R1 What differs A/D1 B/R1 Quantity 10 11 Amount 100.00 110.00" in shown


def test_a_coming_corporate_action_shows_each_participant_its_own_accounts(market, visit):
    market.give("A-H", 10)
    market.give("B-H", 777)
    days = {"isin": SHARE, "record_date": "2026-04-08"}
    market.send("distributions", "DIV", payment_date="2026-04-09", amount_per_unit="1.5", **days)
    market.send("reorganisations", "SPLIT", new_units=3, old_units=1, **days)
    for reference, expected in (("DIV", "10 KZT 15.00"), ("SPLIT", "10 30 KZT 0.00")):
        shown = words(page(market, visit, "A", reference))
        assert f"A-H house {expected}" in shown and "777" not in shown and "B-H" not in shown


def test_the_home_page_gives_the_time_left_each_days_cash_and_what_can_be_withdrawn(market, visit):
    market.give("A-H", 10)
    market.credit("B", 130)
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.at("04-07 10:00").trade("T2", "B-H", "C-H", 4, 10)
    client = visit(market.at("04-08 10:15").person("viewer", "B"))
    assert "Next deadline in 45 min Funding deadline, 11:00" in words(client.get("/portal/"))
    days = table(client, "/portal/", "What to fund")
    flows = [(day["To pay"], day["To receive"]) for day in days]
    assert flows == [("100.00", "0.00"), ("0.00", "40.00")]
    [cash] = table(client, "/portal/", "Cash")
    assert (cash["Kept for settlement"], cash["Can be withdrawn"]) == ("100.00", "30.00")
    market.at("11:30")
    assert "KZT 100.00 of KZT 100.00" in words(visit(market.person("viewer", "B")).get("/portal/"))


def test_a_buyer_whose_seller_failed_is_not_told_that_it_has_not_paid(market, visit):
    market.credit("B", 100)
    market.trade("T1", "A-H", "B-H", 10, 10)
    client = visit(market.at("04-09 17:30").person("viewer", "B"))
    assert market.obligation("T1").status == "escalated"
    assert "You have not paid" not in words(client.get("/portal/"))
    assert table(client, "/portal/", "Cash")[0]["Can be withdrawn"] == "100.00"


def flows(market, visit, party):
    days = table(visit(market.person("viewer", party)), "/portal/", "What to fund")
    return [f"{day['Date'][5:]} -{day['To pay']} +{day['To receive']}" for day in days]


def test_a_day_that_brings_the_net_need_back_to_nothing_is_shown(market, visit):
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.at("04-07 10:00").trade("T2", "B-H", "C-H", 10, 10)
    market.at("04-08 09:30").trade("T3", "A-H", "B-H", 5, 10)
    expected = ["04-08 -100.00 +0.00", "04-09 -0.00 +100.00", "04-10 -50.00 +0.00"]
    assert flows(market, visit, "B") == expected


def test_gross_trades_are_in_the_days_cash_without_netting(market, visit):
    terms = {"market": "other", "settlement_date": "2026-04-07"}
    market.trade("G1", "A-H", "B-H", 10, 10, **terms)
    market.trade("G2", "B-H", "C-H", 3, 10, **terms)
    assert flows(market, visit, "A") == ["04-07 -0.00 +100.00"]
    assert flows(market, visit, "B") == ["04-07 -100.00 +30.00"]


def test_a_cured_fail_is_among_what_settled_today(market, visit):
    market.give("A-H", 10)
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.at("04-09 12:05").credit("B", 100)
    market.at("13:05")
    for area, user in (("portal", ("viewer", "B")), ("admin", ("auditor",))):
        client = visit(market.person(*user))
        assert "Obligations settled today 1 KZT 100.00" in words(client.get(f"/{area}/"))
        assert rows_behind(client, f"/{area}/lists/obligations/?settled_on=2026-04-09") == 1


def test_a_coming_dividend_allows_for_an_earlier_split(market, visit):
    market.give("A-H", 10)
    split = {"new_units": 3, "old_units": 1, "record_date": "2026-04-06"}
    days = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    market.granted("reorganisations", isin=SHARE, **split)
    market.granted("distributions", "DIV", isin=SHARE, amount_per_unit="1.5", **days)
    for moment in ("04-06 10:00", "04-07 10:00"):
        assert "A-H house 30 KZT 45.00" in words(page(market.at(moment), visit, "A", "DIV"))
    assert market.at("04-08 09:10").cash("A") == 45


def test_the_repo_list_gives_the_currency(desk, visit):  # noqa: F811
    repo(desk)
    assert "KZT 900,000.00" in words(visit(desk.person("viewer", "A")).get("/portal/lists/repos/"))


def test_a_currency_without_a_rate_is_not_called_tenge(market, visit):
    market.trade("T1", "A-H", "B-H", 7, 10, DOLLAR)
    home = visit(market.at("04-08 09:10").person("viewer", "B")).get("/portal/")
    assert "Obligations still to settle 1 USD 70.00" in words(home)


def test_a_trade_in_a_redeemed_bond_says_who_pays(market, visit):
    market.give("A-H", 10, BOND)
    days = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    market.granted("redemptions", isin=BOND, amount_per_unit=1000, **days)
    market.trade("T1", "A-H", "B-H", 10, 990, BOND)
    market.at("04-07 09:10")
    for party, side in (("A", "pay"), ("B", "get paid")):
        listed = visit(market.person("viewer", party)).get("/portal/lists/obligations/")
        assert f"T1 {side} {party}-H" in words(listed)


def test_a_coming_redemption_allows_for_an_earlier_split(market, visit):
    market.give("A-H", 50, BOND)
    market.granted("reorganisations", isin=BOND, new_units=2, old_units=1, record_date="2026-04-06")
    days = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    market.granted("redemptions", "RED", isin=BOND, amount_per_unit=500, **days)
    assert "A-H house 100 KZT 50,000.00" in words(page(market, visit, "A", "RED"))
    assert market.at("04-08 09:10").cash("A") == 50_000


def test_a_coming_split_allows_for_an_earlier_one(market, visit):
    market.give("A-H", 10)
    for name, new_units, day in (("FIRST", 3, "2026-04-06"), ("SECOND", 2, "2026-04-07")):
        terms = {"new_units": new_units, "old_units": 1, "record_date": day}
        market.granted("reorganisations", name, isin=SHARE, **terms)
    assert "A-H house 30 60" in words(page(market, visit, "A", "SECOND"))
    assert market.at("04-08 09:10").held("A-H") == 60
