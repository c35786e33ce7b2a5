import pytest

from tests.market import BOND

DIRECT = {"market": "direct", "quantity": 1000, "coefficient": -10, "risk_level": 5}


@pytest.fixture
def desk(market):
    """A holds bonds priced at 1,000, and B has money to lend."""
    market.give("A-H", 5000, BOND)
    market.credit("B", 2_000_000)
    market.price(1000, BOND)
    return market


def repo(desk, reference="R1", /, **terms):
    """Unless told otherwise, A borrows 900,000 from B for a week at 14.6%: 360 a day."""
    usual = {
        "isin": BOND,
        "seller_account": "A-H",
        "buyer_account": "B-H",
        "term_days": 7,
        "rate": "14.6",
    }
    return desk.send("repos", reference, **usual | ({} if "market" in terms else DIRECT) | terms)


def close(market, reference="R1"):
    market.do(reference, "ready", by="A")
    market.do(reference, "ready", by="B")
