"""Records debts, and works out how they hold back a participant's withdrawals and termination."""

from collections.abc import Collection
from datetime import date

from django.db.models import Sum

from billing.models import Debt
from core.money import Money
from ledger.models import INCOME

# Recorded by the rules that they arise from.
ADVANCE = "fund_advance"
BUY_IN_ADVANCE = "buy_in_advance"
MARGIN = "variation_margin"
REPO_INCOME = "repo_income"
REPO_RETURN = "repo_return"
# Mirrored from obligations, in settlement/debts.py.
ESCALATED_PURCHASE = "escalated_purchase"
AGENT_PAYMENT = "agents_payment"
# Mirrored from charges, like every other kind of charge.
FAIL_CHARGES = (
    "fail_fee",
    "compensation",
    "market_loss",
    "brokerage",
    "buy_in_charge",
    "facilitation",
)

# An escalated purchase also holds back withdrawals, but only if its buyer is at fault.
HOLD_BACK_WITHDRAWALS = (ADVANCE, BUY_IN_ADVANCE, MARGIN, AGENT_PAYMENT, *FAIL_CHARGES)


def set_debt(
    source: str,
    kind: str,
    *,
    debtor: str,
    creditor: str,
    money: Money,
    reference: str = "",
    due_date: date | None = None,
) -> None:
    """State what is now owed on this source, in place of what was. Zero clears it."""
    if not money.minor:
        clear(source)
        return
    terms = {
        "kind": kind,
        "debtor": debtor,
        "creditor": creditor,
        "reference": reference,
        "currency": money.currency,
        "amount_minor": money.minor,
        "due_date": due_date,
    }
    Debt.objects.bulk_create(
        [Debt(source=source, **terms)],
        update_conflicts=True,
        unique_fields=["source"],
        update_fields=list(terms),
    )


def clear(*sources: str) -> None:
    if sources:
        Debt.objects.filter(source__in=sources).delete()


def held_back_minor(participant: str, currency: str) -> int:
    """The amount that the participant's debts keep it from withdrawing."""
    return owed_minor(participant, currency, HOLD_BACK_WITHDRAWALS)


def owed_minor(participant: str, currency: str, kinds: Collection[str]) -> int:
    owed = Debt.objects.filter(debtor=participant, currency=currency, kind__in=kinds)
    return int(owed.aggregate(total=Sum("amount_minor"))["total"] or 0)


def debt_barring_termination(participant: str) -> Debt | None:
    """The depository's own unpaid fees are a ground for termination, not a bar to it (7.6.6)."""
    return Debt.involving(participant).exclude(creditor=INCOME).order_by("source").first()
