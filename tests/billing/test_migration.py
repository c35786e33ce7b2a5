"""Debts and records are filled from data in the shape of the first release."""

from importlib import import_module
from types import SimpleNamespace

import pytest
from django.apps import apps
from django.db.migrations import RunSQL
from django.utils import translation

from billing.models import Charge, Debt
from cash.models import Withdrawal
from core.actors import replay_actor
from core.acts import operation, write_transaction
from core.database import execute
from core.messages import Message
from corporate.models import Distribution
from depository.models import Pledge, Request
from depository.requests.loading import load
from fails.models import Advance, Fill, MarketOrder
from operations.audit import coverage
from operations.audit.full_audit import faults
from settlement import earmarks
from settlement.models import Earmark
from tests.fails.test_orders import assert_ended
from tests.fails.test_remedies import decide
from tests.market import BIC, BOND, IBAN, NOTE, ROOT, SHARE

RECORDS = (Pledge, Withdrawal, Distribution, Advance)
MOVED = {"fails.Event": "fails.GuaranteeEvent", "depository.Charge": "billing.Charge"}
# Today's models, under the names by which the released migrations ask for them.
released_apps = SimpleNamespace(
    get_model=lambda *label: apps.get_model(MOVED.get(".".join(label), ".".join(label)))
)


def migration(app, ending):
    [path] = (ROOT / app / "migrations").glob(f"????_{ending}.py")
    return import_module(f"{app}.migrations.{path.stem}")


def unguarded(statement):
    execute(f"SET session_replication_role = replica; {statement}; RESET session_replication_role")


def stored(*models):
    return [list(model.objects.order_by("pk").values()) for model in models]


def as_released(market):
    """A request held its working figures itself."""
    with operation(replay_actor(), market.now, "test"):
        for row in Request.objects.all():
            Request.objects.filter(pk=row.pk).update(data=load(row).serialise())
    for model in RECORDS:
        unguarded(f"DELETE FROM {model._meta.db_table}")


def open_cases(market):
    market.give("A-H", 100)
    market.give("A-H", 10, NOTE)
    market.credit("A", 100)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    pledge = {"isin": SHARE, "quantity": 10, "debtor_account": "A-H", "secured_account": "B-H"}
    cash = {"participant": "A", "currency": "KZT", "amount": "10.05"}
    market.trade("SHORT", "X-H", "C-H", 1, 1000)
    advance = {"participant": "C", "currency": "KZT", "amount": 50, "settlement_date": "2026-04-08"}
    soon = {"record_date": "2026-04-06", "payment_date": "2026-04-07", "amount_per_unit": "1.25"}
    later = soon | {"record_date": "2026-04-20", "payment_date": "2026-04-21"}
    for kind, terms in (
        ("security_interests", pledge),
        ("withdrawals", cash),
        ("facilitations", advance),
    ):
        market.send(kind, **terms)
        market.do(market.send(kind, **terms).reference, "reject", reason="No")
        market.granted(kind, **terms)
    for asks, approved in (("discharge", 0), ("discharge", 1), ("enforce", 0), ("enforce", 1)):
        reference = market.granted("security_interests", **pledge).reference
        market.do(reference, asks, by="B")
        if approved:
            market.do(reference, "approve")
    market.granted("distributions", isin=SHARE, **soon)
    market.granted("redemptions", isin=NOTE, **soon)
    market.send("distributions", isin=SHARE, **soon | {"amount_per_unit": 2})
    market.granted("redemptions", isin=BOND, partial="yes", **later)
    market.at("04-09 09:10").granted("withdrawals", **cash)
    for party, repaid in (("K", 50), ("B", 20)):
        today = {"participant": party, "settlement_date": "2026-04-13"}
        market.trade(f"SHORT-{party}", "X-H", "K-S" if party == "K" else "B-H", 1, 1000)
        market.granted("facilitations", **advance | today)
        market.credit(party, repaid)
    unguarded(  # Each advance was an event of its own, under its request's name.
        "UPDATE fails_event SET facilitation = sender || '/' || reference FROM fails_advance "
        "JOIN depository_request AS paper ON paper.id = request_id WHERE event_id = fails_event.id"
    )


def test_every_status_of_each_record_is_carried_over(market):
    open_cases(market)
    unguarded("UPDATE fails_advance SET earmark_id = NULL")
    before = stored(Request, Debt, *RECORDS)
    assert [len(set(model.objects.values_list("status"))) for model in RECORDS] == [6, 4, 3, 4]
    as_released(market)
    assert stored(Request) != before[:1]
    execute(migration("depository", "carry_over_pledges_withdrawals_distributions").CARRY_OVER)
    migration("fails", "carry_over_advances").carry_over(released_apps, None)
    assert stored(Request, Debt, *RECORDS) == before


def test_the_table_of_debts_is_filled_from_every_source(market):
    market.set(fail_fee_percent=1)
    market.credit("B", 1000)
    market.give("C-H", 1)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "C-H", "K-S", 1, 10)
    market.send("futures_trades", series="US-6.26", quantity=1, price=470, seller="A", buyer="C")
    advance = {"participant": "K", "currency": "KZT", "settlement_date": "2026-04-09"}
    market.at("04-09 09:30").granted("facilitations", amount=5, **advance)
    market.at("17:45").send("futures_prices", series="US-6.26", price=471)
    market.send(
        "fail_decisions", participant="A", method="buy_in", broker_account="X-CSD", advance=1100
    )
    market.at("18:00")
    before = stored(Debt)
    assert (len({one["kind"] for one in before[0]}), faults()) == (5, [])

    as_released(market)
    unguarded("DELETE FROM billing_debt")
    execute(
        "CREATE TEMPORARY TABLE futures_arrears (participant_id, owes_minor) "
        "AS VALUES ('A', 100000), ('B', 0), ('C', -100000)"
    )
    for app, name in (
        ("billing", "initial"),
        ("settlement", "debts"),
        ("fails", "debts"),
        ("futures", "debts"),
    ):
        for step in migration(app, name).Migration.operations:
            for statement in step.sql if isinstance(step, RunSQL) else ():
                execute(statement)
    assert stored(Debt) == before


def orders_as_released(market):
    """An order had one trade and no lock, and its advance followed what the broker gave back."""
    with operation(replay_actor(), market.now, "test") as act:
        for one in Earmark.objects.all():
            earmarks.set_locked(act, one, 0)
    unguarded("""
        SET CONSTRAINTS ALL IMMEDIATE;
        ALTER TABLE fails_marketorder ADD trade_id bigint;
        UPDATE fails_marketorder AS placed SET trade_id = (
            SELECT one.id FROM fails_fill JOIN settlement_obligation AS one ON one.id = trade_id
            WHERE order_id = placed.id AND status <> 'cancelled'
        );
        UPDATE fails_marketorder SET advance_minor = held_minor WHERE trade_id IS NULL AND is_open;
        UPDATE fails_marketorder
        SET earmark_id = NULL, held_minor = 0, returned_minor = 0, to_buy = 0, is_open = true;
        UPDATE settlement_obligation
        SET earmark_id = NULL, seller_earmark_id = NULL, buyer_earmark_id = NULL;
        DELETE FROM settlement_earmark;
        DELETE FROM fails_fill
    """)


@pytest.mark.parametrize(("method", "price"), [("buy_in", 12), ("close_out", 8)])
@pytest.mark.slow
def test_orders_in_every_state_are_carried_over_and_go_on_to_their_end(market, method, price):
    is_buy_in = method == "buy_in"
    failing, injured = ("A", "B") if is_buy_in else ("B", "A")

    def fill(order, reference, counterparty="K-F"):
        sides = (counterparty, "X-CSD") if is_buy_in else ("X-CSD", counterparty)
        market.trade(reference, *sides, 10, price)
        market.send("fills", obligation=order, trade=reference, brokerage=1)

    market.give("K-F" if is_buy_in else "A-H", 60)
    market.credit("B" if is_buy_in else "K", 600)
    for order in ("UNFILLED", "FILLED", "REFILLED", "REOPENED", "RECALLED", "FINISHED"):
        market.trade(order, "A-H", "B-H", 10, 10)
    market.at("04-09 17:45").price(price)
    decide(market, method, failing, broker_account="X-CSD", advance=900)
    market.at("04-10 10:00")
    decide(market, "compensation", failing, obligation="RECALLED")
    fill("FINISHED", "F1")
    if is_buy_in:  # This fill fails, after the broker has returned the rest of the advance.
        fill("REOPENED", "F2", "C-H")
        decide(market.at("04-15 17:45"), "cancel", "C")
    market.at("04-16 10:00")
    fill("FILLED", "F3")
    fill("REFILLED", "F4")
    market.send("trade_cancellations", obligation="F4")
    fill("REFILLED", "F5")

    figures = ("advance_minor", "returned_minor", "held_minor", "to_buy", "is_open")
    before = list(MarketOrder.objects.order_by("pk").values_list(*figures))
    coverage.before_migrating(plan=["carry_fills_over"])
    orders_as_released(market)
    execute(migration("fails", "carry_fills_over").CARRY_OVER)
    execute("ALTER TABLE fails_marketorder DROP trade_id; SET CONSTRAINTS ALL DEFERRED")
    coverage.after_migrating()
    assert list(MarketOrder.objects.order_by("pk").values_list(*figures)) == before
    assert sorted(Fill.objects.values_list("trade__reference", "brokerage_minor")) == [
        ("F1", 100),
        ("F3", 100),
        ("F5", 100),
    ]
    assert faults() == []

    fill("UNFILLED", "F6")
    fill("REOPENED", "F7")
    market.at("04-20 11:30")
    ends = (market.held(f"{injured}-H"), str(market.cash(injured)))
    assert ends == ((50, "121.20") if is_buy_in else (10, "520.80"))
    assert_ended(market, brokerage=5)


def test_the_figures_of_a_released_formula_are_shown_as_the_reader_writes_them(market):
    formula = {"template": "{count} × {price}", "values": {"count": 2, "price": "9,030.5"}}
    charge = {"participant_id": "A", "day": market.now, "currency": "KZT", "amount_minor": 1}
    with write_transaction():
        Charge.objects.create(detail=formula, **charge)
        execute(import_module("billing.migrations.0006_figures_of_formulas").CONVERT)
    with translation.override("ru"):
        assert str(Message.from_json(Charge.objects.get().detail)) == "2 × 9\xa0030,5"
