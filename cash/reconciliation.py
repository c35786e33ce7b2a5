"""Reconciles the ledger with the settlement bank and the registries, as at the end of a day."""

from collections.abc import Collection
from datetime import date, time

from django.utils.translation import gettext_lazy as _

from cash.models import BankEntry, Reconciliation
from core.acts import Act
from core.calendar import DAY
from core.clock import combine
from core.documents import Facts
from core.messages import msg
from depository.notifications.notices import alert_staff
from ledger.balances import free, movements_between
from ledger.book_types import is_cash, named_asset
from ledger.journal import display_quantity
from ledger.models import BANK, REGISTRY


def compare_cash(
    act: Act, day: date, currency: str, at_bank_minor: int, **statement: object
) -> None:
    # A statement is read after its day, but its entries belong to that day.
    earlier = BankEntry.objects.filter(currency=currency, booked_on__range=(day - 31 * DAY, day))
    _record(
        act,
        day,
        currency,
        at_bank_minor,
        _brought_in(BANK, currency, day, {str(e) for e in earlier}),
        **statement,
    )


def compare_securities(act: Act, day: date, isin: str, at_registry: int) -> None:
    _record(act, day, isin, at_registry, _brought_in(REGISTRY, isin, day))


def _brought_in(contra: str, asset: str, day: date, backdated: Collection[str] = ()) -> int:
    total = -free(contra, asset)
    for later in movements_between([contra], combine(day + DAY, time())).filter(asset=asset):
        if later.reference not in backdated:
            total -= later.quantity if later.source == contra else -later.quantity
    return total


def _record(act: Act, day: date, asset: str, theirs: int, ours: int, **statement: object) -> None:
    compared = Reconciliation.objects.create(
        day=day, asset=asset, theirs=theirs, ours=ours, **statement
    )
    if theirs != ours:
        text = msg(
            "A break in {asset} on {day}: the bank or registry has {theirs}, and the ledger has "
            "{ours}.",
            asset=asset,
            day=day,
            theirs=display_quantity(asset, theirs),
            ours=display_quantity(asset, ours),
        )
        act.audit(str(compared), text)
        alert_staff(act, text, compared.link)


def comparison_facts(one: Reconciliation) -> Facts:
    pairs = [
        (_("Date"), one.day),
        (_("Asset"), named_asset(one.asset)),
        (_("Bank or registry"), display_quantity(one.asset, one.theirs)),
        (_("Ledger"), display_quantity(one.asset, one.ours)),
        (_("Difference"), display_quantity(one.asset, one.difference)),
    ]
    return Facts(_("At the end of the day"), pairs)


def contra_of(asset: str) -> str:
    return BANK if is_cash(asset) else REGISTRY


def ledger_has_changed(one: Reconciliation) -> bool:
    """Whether the ledger's total is no longer the one that was compared."""
    return -free(contra_of(one.asset), one.asset) != one.ours
