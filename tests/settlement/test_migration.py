"""Released transfers, loans, instructions and give-ups open whole, and what waited still waits."""

from core.actors import replay_actor
from core.parsing import parse_datetime
from depository.models import QueueTicket, Request
from depository.requests import actions
from depository.requests.loading import load
from settlement.models import GiveUpOffer, Obligation
from tests.market import SHARE

AT = parse_datetime("2026-04-06 10:00")
MOVE = {"isin": SHARE, "quantity": "10", "due_date": "2026-04-06"}
THERE = MOVE | {"from_account": "A-H", "to_account": "B-H"}
BACK = MOVE | {"from_account": "B-H", "to_account": "A-H", "quantity": "3"}
TERMS = {"isin": SHARE, "quantity": "5", "amount": "70.50", "settlement_date": "2026-04-06"}
DELIVER = TERMS | {"direction": "deliver", "account": "A-H", "counterparty": "B", "hold": "no"}
RECEIVE = TERMS | {"direction": "receive", "account": "B-H", "counterparty": "A", "hold": "no"}
MATCHED = {"obligation": "A/D1"}
OFFER = {"obligation": "T1", "side": "seller", "custodian": "B", "quantity": "2"}
# By sender and reference: its kind, its status and its data.
PAPERS = {
    "A/F1": ("transfers", "approved", THERE | {"agreed": "yes"}),
    "A/F2": ("transfers", "completed", THERE | {"agreed": "no"}),
    "A/F3": ("transfers", "unsigned", THERE),
    "A/L1": ("loans", "on_loan", THERE | {"purpose": "market_making", "outstanding": "7"}),
    "B/L2": ("loan_returns", "pending", BACK | {"loan": "A/L1", "agreed": "no"}),
    "A/D1": ("instructions", "matched", DELIVER | MATCHED | {"match": "B/R1"}),
    "B/R1": (
        "instructions",
        "matched",
        RECEIVE | MATCHED | {"match": "A/D1", "asks_to_cancel": "yes"},
    ),
    "A/D2": ("instructions", "unmatched", DELIVER | {"hold": "yes"}),
    "A/G1": ("give_ups", "pending", OFFER),
}


def fill(apps):
    def create(model, **values):
        return apps.get_model(model).objects.create(**values)

    create("depository.Product", isin=SHARE, currency="KZT", repo_markets=[])
    for party in "AB":
        create("depository.Participant", code=party, roles=["member"])
        create("depository.Account", code=f"{party}-H", participant_id=party, type="house")
    rows = {}
    for key, (kind, status, data) in PAPERS.items():
        sender, reference = key.split("/")
        state = {"status": status, "is_open": status != "completed", "received_at": AT}
        rows[key] = create(
            "depository.Request", kind=kind, sender=sender, reference=reference, data=data, **state
        )
    trade = {"isin": SHARE, "quantity": 5, "price": "14.1", "amount_minor": 7050, "currency": "KZT"}
    trade |= {"seller": "A", "payee": "A", "seller_account": "A-H", "traded_at": AT}
    trade |= {"buyer": "B", "payer": "B", "buyer_account": "B-H", "settlement_date": AT.date()}
    matched = {"origin": "other", "stream": "gross", "request_id": rows["A/D1"].pk}
    create("settlement.Obligation", reference="A/D1", status="pending", **matched, **trade)
    create("settlement.Obligation", reference="T1", origin="exchange", stream="main", **trade)


def test_they_read_as_before_and_go_on(upgrade):
    upgrade(fill)
    stored = {row.key: load(row) for row in Request.objects.all()}
    assert {key: one.serialise() for key, one in stored.items()} == {
        key: data for key, (_kind, _status, data) in PAPERS.items()
    }
    assert stored["A/F3"].record is None
    assert stored["B/L2"].record.returns == stored["A/L1"].record
    assert GiveUpOffer.objects.get().obligation.reference == "T1"
    assert sorted(QueueTicket.objects.values_list("line", "holder", "size")) == [
        ("deliver", "A-H", 10),
        ("deliver", "B-H", 3),
        ("settle_gross", "A-H", 5),
    ]

    actions.perform_action(replay_actor("A"), AT, stored["A/D1"].request.pk, "cancel")
    assert Obligation.objects.get(reference="A/D1").status == "cancelled"
    assert Request.objects.get(reference="R1").status == "cancelled"
