"""A register too large to read through is searched by how its keys start."""

import pytest

from pages import lists  # noqa: F401 (it declares the lists)
from pages.frame import searching
from pages.frame.listing import LISTINGS


@pytest.mark.parametrize("few", [1, 300])
def test_a_large_register_is_searched_by_index_within_ones_own_rows(market, monkeypatch, few):
    monkeypatch.setattr(searching, "SMALL", 0)
    monkeypatch.setattr(searching, "FEW", few)
    for party, code, nin in (("A", "ZED1", "7701"), ("B", "ZED2", "7702")):
        client = {"participant": party, "account": code, "nin": nin, "holder": "Әлия Smith"}
        market.send("nominee_accounts", f"OPEN-{party}", **client)
        market.do(f"OPEN-{party}", "approve")

    def found(name, text):
        listing = LISTINGS[name]
        return [str(row) for row in listing.matching(listing.rows(market.act("A")), text)]

    for text in ("zed", "770", "Әлия s", "*mith"):
        assert found("accounts", text) == ["ZED1"], text
    assert found("accounts", "mith") == found("accounts", "ZED2") == []
    assert found("requests", "open-") == ["OPEN-A"]
