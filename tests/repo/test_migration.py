"""Released repos, which were text in their requests, open whole and go on."""

import pytest
from django.db import DatabaseError

from billing.models import Debt
from core.actors import replay_actor
from core.acts import operation
from core.parsing import parse_datetime
from depository.models import Request
from depository.requests import actions
from depository.requests.loading import load
from repo import legs
from repo.models import Repo
from tests.market import BOND

AT = parse_datetime("2026-04-06 10:00")
TERMS = {
    "market": "direct",
    "isin": BOND,
    "seller_account": "A-H",
    "buyer_account": "B-H",
    "term_days": "7",
    "quantity": "1000",
    "rate": "14.6",
    "coefficient": "-10",
    "risk_level": "5",
    "buyer_keeps_income": "yes",
}
FIGURES = {
    "units": "1000",
    "opening_price": "900",
    "opening_amount": "900000.00",
    "opening_date": "2026-04-06",
    "closing_date": "2026-04-13",
    "closing_amount": "902520.00",
    "basis": "365",
    "first_term": "7",
    "applied_coefficient": "-10",
}
INCOME = {"repo": "A/open", "amount": "100.00", "due_date": "2026-04-21"}
# By status, what else its data held.
UNSTRUCK = {
    "unsigned": {},
    "discarded": {},
    "proposed": {"confirmed_by": "A"},
    "lapsed": {"confirmed_by": "A"},
}
STRUCK = {
    "pending": {"confirmed_by": "B A", "no_retry_sides": "buyer seller"},
    "open": {
        "entitled": "buyer",
        "call_day": "2026-04-07",
        "called": "54000.01",
        "called_side": "seller",
        "payment_offered": "yes",
        "unpaid_day": "2026-04-07",
        "defaulter": "seller",
        "ready_sides": "seller",
        "close_early_by": "2026-04-13",
    },
    "closed": {"ready_sides": "buyer seller"},
    "terminated": {},
    "annulled": {},
}


def fill(apps):
    def create(model, **values):
        return apps.get_model(model).objects.create(**values)

    create("depository.Product", isin=BOND, currency="KZT", repo_markets=["direct"])
    for party in "AB":
        create("depository.Participant", code=party, roles=["member"])
        create("depository.Account", code=f"{party}-H", participant_id=party, type="house")
    for status, kept in (UNSTRUCK | STRUCK).items():
        workflow = {"kind": "repos", "sender": "A", "reference": status, "received_at": AT}
        is_open = status in ("unsigned", "proposed", "pending", "open")
        data = TERMS | FIGURES | kept
        row = create("depository.Request", status=status, is_open=is_open, data=data, **workflow)
        for leg, seller, buyer in ("open", "A", "B"), ("close", "B", "A"):
            if status in STRUCK:
                create(
                    "settlement.Obligation",
                    reference=f"A/{status}/{leg}",
                    origin=f"repo_{leg}",
                    request_id=row.pk,
                    payer=buyer,
                    payee=seller,
                    quantity=1000,
                    price=900,
                    amount_minor=90_000_000,
                    currency="KZT",
                    traded_at=AT,
                )
        if status == "open":
            payment = {"side": "seller", "amount_minor": 500, "paid_on": AT.date()}
            create("repo.CompensationPayment", repo_id=row.pk, **payment)
    for status, unpaid in ("pending", "40.50"), ("completed", "0.00"):
        workflow = {"kind": "repo_income", "sender": "CSD", "reference": f"I-{status}"}
        data = INCOME | {"unpaid": unpaid, "interest": "0.00", "interest_until": "2026-04-06"}
        state = {"status": status, "is_open": status == "pending", "received_at": AT}
        create("depository.Request", data=data, **workflow, **state)


def test_released_repos_of_every_status_read_as_before_and_go_on(upgrade):
    upgrade(fill)
    for status, kept in (UNSTRUCK | STRUCK).items():
        row = Request.objects.get(reference=status)
        deal = load(row)
        assert (row.data, deal.serialise()) == (TERMS, TERMS | FIGURES | kept)
        assert (deal.record.status, deal.record.buyer_keeps_income) == (status, True)
        if status in STRUCK:
            assert legs.opening(deal.record).reference == f"A/{status}/open"
            assert legs.closing(deal.record).reference == f"A/{status}/close"
    assert [one.amount_minor for one in Repo.objects.get(status="open").payments] == [500]

    for status, unpaid_minor in ("pending", 4050), ("completed", 0):
        income = load(Request.objects.get(reference=f"I-{status}"))
        assert (income.request.data, income.unpaid_minor) == (INCOME, unpaid_minor)
    owed = Debt.objects.values_list("reference", "debtor", "creditor", "amount_minor")
    assert list(owed) == [("I-pending", "B", "A", 4050)]

    proposal = Request.objects.get(reference="proposed")
    assert actions.perform_action(replay_actor("B"), AT, proposal.pk, "confirm").status == "pending"
    assert legs.closing(Repo.objects.get(pk=proposal.pk)).amount_minor == 90_252_000

    with pytest.raises(DatabaseError, match="only in operations"):
        Repo.objects.update(closing_minor=1)
    with pytest.raises(DatabaseError, match="rewrite"), operation(replay_actor(), AT, "test"):
        Repo.objects.update(seller_account="B-H", buyer_account="A-H")
