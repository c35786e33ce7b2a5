"""However many repos there are, the queries are as many."""

import pytest
from django.db import connection, transaction
from django.test.utils import CaptureQueriesContext

from repo.models import Repo
from tests.market import BOND, DOLLAR

HEADER = (
    "reference,market,isin,seller_account,buyer_account,term_days,rate,"
    "quantity,amount,price,coefficient,risk_level"
)
MARKETS = (
    f"direct,{BOND},A-H,B-H,1,10,1,,,-10,5",
    f"direct,{BOND},A-H,C-H,1,10,1,,,-10,5",  # C cannot pay, so A is asked about it.
    f"auto,{BOND},A-H,B-H,1,10,,900,,,",
    f"netting,{BOND},A-H,B-H,1,10,1,,,,",
    f"aix,{DOLLAR},A-H,B-H,1,10,1,,25,,",
)


def queries_of_a_life(desk, copies):
    """From the file to the next day's cut-off, where the direct and automatic ones default."""
    rows = [f"R{copy}-{n},{terms}" for copy in range(copies) for n, terms in enumerate(MARKETS)]
    counts, start = {}, desk.now
    with transaction.atomic():
        with CaptureQueriesContext(connection) as queries:
            assert not desk.load("repos", "\n".join([HEADER, *rows])).refused
        counts["file"] = len(queries)
        for moment in ("12:00", "04-07 09:00", "12:00 ", "17:30"):
            with CaptureQueriesContext(connection) as queries:
                desk.at(moment.strip())
            counts[moment] = len(queries)
        assert set(Repo.objects.values_list("market", "status")) == {
            ("direct", "terminated"),
            ("auto", "terminated"),
            ("netting", "closed"),
            ("aix", "closed"),
        }
        transaction.set_rollback(True)
    desk.now = start
    return counts


@pytest.mark.slow
def test_files_cycles_the_open_and_the_cut_off_make_no_query_for_each_repo(desk):
    desk.set(repo_fee_percent="0.1")
    desk.give("A-H", 100, DOLLAR)
    desk.credit("A", 10_000)
    for party in "AB":
        desk.credit(party, 5000, "USD")
    few, many = queries_of_a_life(desk, 2), queries_of_a_life(desk, 22)
    # A cycle's moment is drawn at random, so a few queries can fall on either side of a step.
    assert {stage: many[stage] - few[stage] for stage in few if many[stage] - few[stage] > 9} == {}
