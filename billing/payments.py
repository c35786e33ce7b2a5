"""Allocates an invoice payment: first to injured participants, then to the guarantee fund, then to
the depository (Procedures, Attachment 2, 4.5.2.2).
"""

from collections import Counter
from datetime import date
from itertools import groupby
from typing import NamedTuple

from billing.charges import accrue_before_payment, unpaid
from billing.models import Charge, Invoice
from core.actors import CSD
from core.acts import Act
from core.events import Event
from core.messages import Message, msg
from core.money import Money, pro_rata
from depository.notifications.notices import notify
from ledger.journal import Move, post
from ledger.models import BANK, INCOME

TIERS = ("owed_to_injured_minor", "owed_to_fund_minor", "owed_to_csd_minor")


class ChargePayment(NamedTuple):
    """What a payment brought to one charge's first two tiers."""

    charge: Charge
    to_injured_minor: int
    to_fund_minor: int


# Sent before staff enter a payment, with its reference, payer and money. A subscriber may refuse.
payment_proposed = Event[[Act, str, str, Money]]()
charge_paid = Event[[Act, ChargePayment]]()


def invoiced_charges(participant: str, currency: str) -> list[Charge]:
    charges = unpaid().filter(participant=participant, currency=currency, invoice__isnull=False)
    return sorted(charges.select_related("invoice").order_by("pk"), key=_due_date)


def owed_minor(participant: str, currency: str) -> int:
    return sum(one.unpaid_minor for one in invoiced_charges(participant, currency))


def shares_by_invoice(quoted: Invoice, amount_minor: int) -> Counter[Invoice | None]:
    """Where a payment that quotes this invoice would go."""
    shares = Counter[Invoice | None]()
    for tier in _allocate(
        invoiced_charges(quoted.participant_id, quoted.currency),
        Money(amount_minor, quoted.currency),
        quoted,
    ):
        for charge, share in tier.items():
            shares[charge.invoice] += share
    return +shares


def diversion_warning(quoted: Invoice, amount_minor: int) -> Message | None:
    """A warning if other debts take the money first, and leave the quoted invoice unpaid."""
    shares = shares_by_invoice(quoted, amount_minor)
    left_minor = sum(one.unpaid_minor for one in quoted.charges.all()) - shares.pop(quoted, 0)
    if not shares or left_minor <= 0:
        return None
    return msg(
        "{money} pays debts with higher priority (4.5.2.2), so {left} of {invoice} remains unpaid.",
        money=Money(shares.total(), quoted.currency),
        left=Money(left_minor, quoted.currency),
        invoice=quoted,
    )


def apply_payment(
    act: Act, participant: str, money: Money, reference: str, quoted: Invoice | None = None
) -> None:
    accrue_before_payment(act, participant, money.currency)
    pay_charges(act, invoiced_charges(participant, money.currency), money, reference, quoted=quoted)


def pay_charges(
    act: Act,
    charges: list[Charge],
    money: Money,
    reference: str,
    source: str = BANK,
    quoted: Invoice | None = None,
) -> None:
    """`source` is the guarantee fund when money paid to it earlier is now applied to
    these charges.
    """
    injured, fund, csd = _allocate(charges, money, quoted)
    moves, passed_on = [], Counter[str]()
    for charge in charges:
        shares = ((charge.injured, injured[charge]), (CSD, fund[charge]), (INCOME, csd[charge]))
        if total := sum(share for _payee, share in shares):
            moves += [
                Move(source, payee, money.currency, share, charge.reference)
                for payee, share in shares
            ]
            passed_on[charge.injured] += injured[charge]
            charge.paid_minor += total
            charge.owed_to_injured_minor -= injured[charge]
            charge.owed_to_fund_minor -= fund[charge]
            charge.save()
            charge_paid(act, ChargePayment(charge, injured[charge], fund[charge]))
    post(act, "invoice_payment" if source == BANK else "payment_applied", reference, moves)
    for party, amount_minor in (+passed_on).items():
        text = msg(
            "{money} that {payer} owed you has been recovered and credited.",
            money=Money(amount_minor, money.currency),
            payer=charges[0].participant_id,
        )
        notify(act, [party], text)


def _due_date(charge: Charge) -> date:
    return (charge.invoice and charge.invoice.due_date) or date.max


def _allocate(charges: list[Charge], money: Money, quoted: Invoice | None) -> list[Counter[Charge]]:
    """For each tier, each charge's share: by due date, and pro rata among equals.

    The payer can choose only which of the depository's own charges it pays first.
    """

    def quoted_first(charge: Charge) -> date:
        return date.min if quoted and charge.invoice_id == quoted.pk else _due_date(charge)

    tiers, amount_minor = [], money.minor
    for tier, turn in zip(TIERS, (_due_date, _due_date, quoted_first), strict=True):
        paid: Counter[Charge] = Counter()
        for _day, equals in groupby(sorted(charges, key=turn), turn):
            named = {f"{one.reference}\t{one.kind}\t{one.pk}": one for one in equals}
            owed = {name: getattr(one, tier) for name, one in named.items()}
            taken = min(amount_minor, sum(owed.values()))
            amount_minor -= taken
            shares = pro_rata(taken, owed, money.currency)
            paid.update({named[name]: share for name, share in shares.items()})
        tiers.append(paid)
    return tiers
