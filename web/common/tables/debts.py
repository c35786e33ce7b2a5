"""The list of debts, and a participant's summary of what it owes and is owed."""

from collections.abc import Callable

from django.db.models import Sum
from django.utils.translation import gettext_lazy as _

from billing import debts
from billing.models import Debt
from core.actors import CSD
from core.acts import Act
from core.documents import Badge, Link, Named, Table
from core.messages import label_for
from core.money import figure
from ledger.models import CLEARING, INCOME
from web.common import list_search
from web.common.listing import (
    DATE,
    TEXT,
    Column,
    Listing,
    choice_column,
    computed_column,
    field_column,
    money_column,
    party_filter,
)

OWN_BOOKS = {
    CSD: _("The guarantee fund"),
    INCOME: _("The depository"),
    CLEARING: _("Futures clearing"),
}


def _party(side: str) -> Callable[[Debt, Act], object]:
    def shown(one: Debt, _act: Act) -> object:
        code = getattr(one, side)
        return OWN_BOOKS.get(code) or Named.of("participant", code)

    return shown


def _status_badge(one: Debt, act: Act) -> Badge:
    if one.kind == debts.ESCALATED_PURCHASE:  # The seller may be the one at fault.
        return Badge("escalated")
    return Badge("overdue" if one.due_date and one.due_date < act.day else "unpaid")


def debts_table(participant: str) -> Table:
    """A participant's debts both ways, summed by kind."""
    groups = Debt.involving(participant).values_list("currency", "kind", "debtor", "creditor")
    sums: dict[tuple[str, str], list[int]] = {}
    for currency, kind, debtor, creditor, size in groups.annotate(Sum("amount_minor")):
        both = sums.setdefault((currency, kind), [0, 0])
        both[0] += int(size) if debtor == participant else 0
        both[1] += int(size) if creditor == participant else 0
    rows = [
        (
            Link(
                label_for(kind),
                "list",
                "debts",
                {"participant": participant, "kind": kind, "currency": currency},
            ),
            currency,
            figure(owes, currency),
            figure(owed, currency),
        )
        for (currency, kind), (owes, owed) in sorted(sums.items())
    ]
    return Table(_("Debts"), [_("Kind"), _("Currency"), _("Owes"), _("Is owed")], rows, _("None."))


Listing(
    "debts",
    _("Debts"),
    lambda act: Debt.seen_by(act.actor).order_by("due_date", "source"),
    [
        Column("debtor", _("Owed by"), _party("debtor"), "debtor", has_names=True),
        Column("creditor", _("Owed to"), _party("creditor"), "creditor", has_names=True),
        choice_column("kind", _("Kind")),
        field_column("reference", _("Reference")),
        field_column("currency", _("Currency")),
        money_column("amount", _("Amount")),
        field_column("due_date", _("Due")),
        Column("status", _("Status"), _status_badge),
        computed_column(
            "holds_back_withdrawals",
            _("Reduces what can be withdrawn"),
            lambda one: one.kind in debts.HOLD_BACK_WITHDRAWALS and one.debtor not in OWN_BOOKS,
        ),
    ],
    _("Nothing is owed. Unpaid charges, advances, margin and income appear here."),
    search=[
        "debtor__exact",
        "creditor__exact",
        "reference__icontains",
        list_search.by_participant("debtor", "creditor"),
    ],
    of_participant=party_filter("debtor", "creditor"),
    filters={
        "kind": (_("Kind"), list_search.choices_in_use(Debt.objects.all(), "kind")),
        "currency": (_("Currency"), TEXT),
        "due_date": (_("Due"), DATE),
    },
    adds=["invoice_payments"],
)
