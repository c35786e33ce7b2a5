"""Totals a corporate action's entitlements by participant for its page: as fixed, or until then on
today's holdings.
"""

from collections.abc import Iterable

from django.db.models import Count, Sum
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Block, Buttons, Link, Named, Table
from core.money import Money
from depository.models import Request

# By participant: its accounts, their quantity, and their money.
Totals = dict[str, tuple[int, int, int]]


def fixed_totals(event: Request) -> Totals:
    rows = event.entitlements.values_list("account__participant")
    sums = rows.annotate(Count("pk"), Sum("quantity"), Sum("amount_minor"))
    return {party: (count, int(size), int(minor)) for party, count, size, minor in sums}


def totals_of(accounts: Iterable[tuple[str, int, int]]) -> Totals:
    totals: Totals = {}
    for party, size, minor in accounts:
        count, sizes, minors = totals.get(party, (0, 0, 0))
        totals[party] = (count + 1, sizes + size, minors + minor)
    return totals


def blocks(
    act: Act, event: Request, totals: Totals, currency: str, *, is_fixed: bool
) -> list[Block]:
    rows = [
        (Named.of("participant", party), count, size, Money(minor, currency))
        for party, (count, size, minor) in sorted(totals.items())
        if act.actor.sees(party)
    ]
    columns = [_("Participant"), _("Accounts"), _("Quantity"), _("Amount")]
    title = _("Holders") if is_fixed else _("Expected, on today's holdings")
    by_account = Link(_("By account"), "list", "entitlements", {"distribution": str(event.pk)})
    return [Table(title, columns, rows, _("Nobody.")), *[Buttons([by_account])] * is_fixed]
