"""A file warns its signers of all that a review of its rows would."""

from tests import factories as rows
from tests.futures.test_futures import US
from tests.futures.test_prices import cleared  # noqa: F401
from tests.gateway.test_whole_files import previewed
from tests.market import BIC, IBAN


def remarks(market, kind, line):
    upload = previewed(market, market.person("supervisor"), kind, [line])
    assert upload.taken == 1
    return " ".join(map(str, upload.remarks()))


def test_a_file_of_approvals_tells_of_a_first_payment(market):
    market.credit("A", 60)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    market.send("withdrawals", **rows.CashRow(reference="W"))
    assert IBAN in remarks(market, "actions", {"reference": "W", "action": "approve"})
    assert not remarks(market, "actions", {"reference": "W", "action": "reject"})


def test_a_corrected_price_is_compared_with_the_one_that_it_replaces(cleared):  # noqa: F811
    decision = {"reference": "D", "series": US, "price": 671, "reason": "Typo"}
    line = decision | {"replaces_last": "yes"}
    assert "471" in remarks(cleared.at("04-07 10:00"), "futures_decisions", line)
