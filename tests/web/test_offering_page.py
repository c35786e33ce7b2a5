from tests.market import SHARE


def test_an_offering_shows_its_currency_and_to_each_buyer_its_own_trades(market, visit):
    market.granted("approvals", participant="A", approval="uploader")
    terms = {"uploader": "A", "seller_account": "A-H", "participants": "B C", "price": 100}
    days = {"first_day": "2026-04-06", "last_day": "2026-04-07"}
    row = market.send("offerings", isin=SHARE, **terms, **days)
    for buyer in "BC":
        market.trade(f"TO-{buyer}", "A-H", f"{buyer}-H", 1, 100, market="primary", by="A")
    seller, buyer = (
        visit(market.person("viewer", party)).get(f"/portal/requests/{row.pk}/").text
        for party in "AB"
    )
    assert "Currency" in seller and "A/TO-B" in seller and "A/TO-C" in seller
    assert "A/TO-B" in buyer and "A/TO-C" not in buyer
