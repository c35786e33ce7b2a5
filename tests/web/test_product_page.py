from tests.market import SHARE


def test_a_list_of_holders_is_provisional_until_its_day_has_closed(market, visit):
    staff, url = visit(market.person("operator")), f"/admin/products/{SHARE}/holders/"
    market.give("A-H", 7)
    page = staff.get(url).text
    assert "Provisional" in page and "As at the close" not in page and "Journal hash" not in page
    market.at("18:00")
    page = staff.get(url).text
    assert "Provisional" not in page and "As at the close" in page and "Journal hash" in page


def test_the_price_chart_is_in_todays_units(market, visit):
    market.price(7654)
    terms = {"isin": SHARE, "record_date": "2026-04-06", "new_units": 10, "old_units": 1}
    market.granted("reorganisations", **terms)
    market.at("04-07 10:00").price(770)
    page = visit(market.person("operator")).get(f"/admin/products/{SHARE}/").text
    assert "765.4" in page


def test_a_list_of_holders_goes_by_the_close_as_it_really_ran(market, visit):
    market.give("A-H", 7)
    market.credit("B", 7)
    market.trade("T1", "A-H", "B-H", 7, 1)
    market.at("04-08 10:00").now = market.moment("04-08 19:00")
    staff = visit(market.person("operator"))
    url = f"/admin/products/{SHARE}/holders/?date=2026-04-08"
    assert "Provisional" in staff.get(url).text
    market.down_until("19:00")
    assert market.obligation("T1").status == "settled"
    page = staff.get(url).text
    assert "B-H" in page and "A-H" not in page and "Journal hash" in page


def test_a_list_of_holders_for_a_day_off_names_those_whom_a_dividend_pays(market, visit):
    market.give("A-H", 7)
    market.at("04-10 19:00")
    market.send("transfers", from_account="A-H", to_account="A-O", isin=SHARE, quantity=7)
    staff = visit(market.at("04-13 10:00").person("operator"))
    friday, saturday = (
        staff.get(f"/admin/products/{SHARE}/holders/?date=2026-04-{day}").text for day in (10, 11)
    )
    assert "A-H" in friday and "A-O" not in friday
    assert "A-O" in saturday and "A-H" not in saturday and "Provisional" not in saturday
