"""What one request asks of the database does not grow with what is waiting, open or stored."""

from collections import Counter

import pytest
from django.db import connection, transaction
from django.db.models.signals import post_init

from depository.models import Request
from depository.requests.kinds import KINDS
from tests import factories as rows
from tests.depository.requests.samples import AUTO, DIRECT, FUTURE, LOAN, TODAY, samples, stage
from tests.market import NOTE

FEW, MORE = 1, 3


def pile_up(market, count):
    """Mostly the business of the samples' own senders. What waits, waits for what none brings."""
    for _round in range(count):
        size = next(market.numbers)
        lacking = {"isin": NOTE, "quantity": size, "settlement_date": TODAY}
        unmatched = {"quantity": 1000 + size, "settlement_date": TODAY}
        market.send("transfers", **rows.TransferRow(isin=NOTE))
        market.send("transfers", **rows.TransferRow())
        market.send("instructions", **rows.InstructionRow(**lacking))
        market.send("instructions", **rows.ReceiptRow(**lacking))
        market.send("instructions", **rows.InstructionRow(**unmatched))
        market.send("instructions", **rows.ReceiptRow(**unmatched, amount=1))
        market.send("repos", **rows.RepoRow())
        market.send("repos", **rows.RepoRow(seller_account="X-H"))
        market.send("repos", **rows.RepoRow(**DIRECT, quantity=10))
        market.send("repos", **rows.RepoRow(**AUTO))
        market.send("withdrawals", **rows.CashRow())
        market.send("lodgements", **rows.LodgementRow())
        market.trade(trade := f"PILED{next(market.numbers)}", "A-H", "B-H", 5, 10)
        market.send("give_ups", **rows.GiveUpRow(obligation=trade))
        market.send("futures_deals", by="A", **FUTURE)
        for kind, row in (
            ("security_interests", rows.PledgeRow()),
            ("uplifts", rows.LodgementRow()),
            ("loans", rows.TransferRow(**LOAN)),
        ):
            market.granted(kind, **row)


def cost_of(market, kind, row):
    cost = Counter()

    def count(execute, sql, parameters, many, context):
        result = execute(sql, parameters, many, context)
        cost["queries"] += 1
        if context["cursor"].description:
            cost["rows read"] += context["cursor"].rowcount
        return result

    with transaction.atomic():
        with connection.execute_wrapper(count):
            market.send(kind, **row)
        transaction.set_rollback(True)
    return cost


@pytest.mark.slow
def test_no_kind_of_request_costs_more_as_the_backlog_grows(db):
    market = stage()
    requests = samples()
    assert requests.keys() == {name for name, kind in KINDS.items() if not kind.internal}
    del requests["holdings"]  # No opening balance is taken once trades have settled.

    pile_up(market, FEW)
    before = {kind: cost_of(market, kind, row) for kind, row in requests.items()}
    pile_up(market, MORE)
    after = {kind: cost_of(market, kind, row) for kind, row in requests.items()}

    grown = [
        f"{kind}: {before[kind][measure]} {measure}, then {after[kind][measure]}"
        for kind in requests
        for measure in after[kind] - before[kind]
    ]
    assert not grown, "\n".join(grown)


def test_a_file_loads_no_more_of_its_many_twins_than_it_can_match(market):
    market.take("instructions", [rows.InstructionRow() for _row in range(30)], by="A")
    loaded = []

    def note(instance, **_more):
        loaded.append(instance.pk)

    post_init.connect(note, sender=Request)
    try:
        market.take("instructions", [rows.ReceiptRow() for _row in range(2)], by="B")
    finally:
        post_init.disconnect(note, sender=Request)

    assert len({*loaded} - {None}) == 3 + 2  # The checks of the caches read the new two back.
    assert Request.objects.filter(kind="instructions", status="unmatched").count() == 28
