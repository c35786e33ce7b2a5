"""Accounts are opened in bulk, with no query for each."""

from django.db import connection
from django.test.utils import CaptureQueriesContext

from core.actors import replay_actor
from depository.models import Account
from depository.requests.field_input import Row
from gateway.uploads import action_rows
from operations.audit import full_audit


def open_clients(market, numbers):
    rows = [
        {"reference": f"N{number}", "participant": "A", "nin": f"NIN{number}", "holder": "Aida"}
        for number in numbers
    ]
    approvals = [Row(2, market.now, [row["reference"], "approve"]) for row in rows]
    with CaptureQueriesContext(connection) as queries:
        market.take("bulk_accounts", rows, by="A")
        tally = action_rows.import_rows(
            lambda _row: replay_actor(), ["reference", "action"], approvals
        )
    assert not tally.refused
    return len(queries)


def test_codes_are_given_in_order_with_no_query_for_each(market):
    market.granted("nominee_accounts", participant="A", account="A-N150", nin="1", holder="Own")
    before = Account.objects.filter(code__startswith="A-N").count()
    few, many = open_clients(market, range(5)), open_clients(market, range(5, 320))
    open_clients(market, [320])

    codes = set(Account.objects.filter(code__startswith="A-N").values_list("code", flat=True))
    assert codes == {"A-N", *(f"A-N{number}" for number in range(2, before + 322))}
    assert many <= few + 4
    assert full_audit.faults() == []
