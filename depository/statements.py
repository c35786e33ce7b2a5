"""Statements of holdings and movements for any past period, built from the journal."""

from collections import Counter
from datetime import date, datetime

from django.utils.translation import gettext_lazy as _

from core import booking_time
from core.database import snapshot
from core.documents import Document, Facts, Link, Table
from core.messages import Translatable, label_for, msg
from depository.models import Account, Participant, Product
from ledger import balances
from ledger.book_types import is_cash, named_asset, named_holder
from ledger.journal import Move, display_quantity
from ledger.models import parent_reference


@snapshot()
def tables(participant: Participant, first_day: date, last_day: date) -> list[Table]:
    start, end = booking_time.statement_period(first_day, last_day)
    accounts = set(participant.accounts.values_list("code", flat=True))
    holders = [participant.code, *accounts]

    def is_ours(holder: str, asset: str) -> bool:
        # An account and a participant may share a code; the asset says which is meant.
        return holder == participant.code if is_cash(asset) else holder in accounts

    closing = balances.balances_before(end, holders)
    opening, movements = closing.copy(), []
    postings = balances.movements_between(holders, start, end).order_by("pk")
    rows = postings.values_list("entry__at", "entry__cause", "entry__reference", *Move._fields)
    for at, cause, of_entry, source, destination, asset, size, reference in rows:
        for holder, change in ((source, -size), (destination, size)):
            if is_ours(holder, asset):
                opening[holder, asset] -= change
                row = (
                    at,
                    label_for(cause),
                    reference or of_entry,
                    named_holder(holder, asset),
                    named_asset(asset),
                    display_quantity(asset, change),
                )
                movements.append((*row, parent_reference(cause, of_entry, reference)))
    holdings = [
        (
            named_holder(holder, asset),
            named_asset(asset),
            display_quantity(asset, size),
            display_quantity(asset, closing[holder, asset]),
        )
        for (holder, asset), size in sorted(opening.items())
        if is_ours(holder, asset) and (size or closing[holder, asset])
    ]
    return [
        Table(
            _("Holdings"),
            [_("Account"), _("Asset"), _("Opening"), _("Closing")],
            holdings,
            _("Nothing was held."),
        ),
        Table(
            _("Movements"),
            [
                _("Time"),
                _("Cause"),
                _("Reference"),
                _("Account"),
                _("Asset"),
                _("Change"),
                _("Part of"),
            ],
            movements,
            _("Nothing moved."),
        ),
    ]


def participant_document(participant: Participant, first_day: date, last_day: date) -> Document:
    _start, end = booking_time.statement_period(first_day, last_day)
    facts = [
        (_("Participant"), participant),
        (_("From"), first_day),
        (_("To"), last_day),
        (_("Latest journal hash"), balances.last_hash_before(end)),
    ]
    title = msg("Statement for {day}", day=last_day)
    return Document(title, [Facts("", facts), *tables(participant, first_day, last_day)])


def account_document(
    account: Account, product: Product | None, first_day: date, last_day: date
) -> Document:
    """A statement for the account's holder, which names no other account."""
    start, end = booking_time.statement_period(first_day, last_day)
    facts: list[tuple[Translatable, object]] = [
        (_("Account"), Link(account.code, "account", account.code)),
        (_("Type"), label_for(account.type)),
        (_("Client's name"), account.holder),
        (_("Client's NIN"), account.nin),
        (_("Participant"), account.participant),
        (_("Security (ISIN)"), product),
        (_("From"), first_day),
        (_("To"), last_day),
        (_("Latest journal hash"), balances.last_hash_before(end)),
    ]
    return Document(
        msg("Statement of account {code}", code=account.code),
        [
            Facts("", [(label, value) for label, value in facts if value]),
            *_account_tables(account.code, product, start, end),
        ],
    )


def _account_tables(
    code: str, product: Product | None, start: datetime, end: datetime
) -> list[Table]:
    def is_wanted(asset: str) -> bool:
        return asset == product.isin if product else not is_cash(asset)

    before = balances.balances_before(start, [code]).items()
    opening = Counter(
        {isin: int(size) for (_code, isin), size in before if size and is_wanted(isin)}
    )
    closing, received, delivered, movements = opening.copy(), Counter[str](), Counter[str](), []
    postings = balances.movements_between([code], start, end).order_by("pk")
    rows = postings.values_list("entry__at", "entry__cause", "entry__reference", *Move._fields)
    for at, cause, of_entry, source, _destination, isin, size, reference in rows:
        if is_wanted(isin):
            change = -size if source == code else size
            (delivered if change < 0 else received)[isin] += size
            closing[isin] += change
            movements.append(
                (
                    at,
                    label_for(cause),
                    reference or of_entry,
                    named_asset(isin),
                    change,
                    closing[isin],
                )
            )
    holdings = [
        (
            one.isin,
            one.name,
            *(sizes[one.isin] for sizes in (opening, received, delivered, closing)),
        )
        for one in ([product] if product else Product.objects.filter(pk__any=closing))
    ]
    return [
        Table(
            _("Holdings"),
            ["ISIN", _("Name"), _("Opening"), _("Credited"), _("Debited"), _("Closing")],
            holdings,
            _("Nothing was held."),
        ),
        Table(
            _("Movements"),
            [_("Time"), _("Cause"), _("Reference"), "ISIN", _("Change"), _("Balance")],
            movements,
            _("Nothing moved."),
        ),
    ]
