"""Summarises an uploaded bank statement for the staff who sign it."""

from collections.abc import Sequence
from decimal import Decimal

from django.utils.translation import gettext_lazy as _

from cash.bank.statements import BankStatement, all_add_up, summarise
from core.documents import Block, Note, Table
from core.money import Money, figure, stated_minor
from gateway.bank.reading import read_statements
from gateway.models import Upload


def statement_blocks(upload: Upload) -> list[Block]:
    statements = read_statements(upload.content())
    warning = Note(
        _("This statement does not add up. Only a supervisor can countersign it."), warning=True
    )
    warnings = [] if all_add_up(statements) else [warning]
    return [*warnings, _summary(statements), _payments(statements)]


def _summary(statements: Sequence[BankStatement]) -> Table:
    rows = [
        (
            currency,
            figures["booked_entries"],
            figure(stated_minor(Decimal(figures["credits"])), currency),
            figure(stated_minor(Decimal(figures["debits"])), currency),
            figures["pending_entries"],
            figures["balances"],
        )
        for currency, figures in summarise(statements).items()
    ]
    columns = [
        _("Currency"),
        _("Booked entries"),
        _("Credits"),
        _("Debits"),
        _("Pending"),
        _("Balances agree"),
    ]
    return Table(_("Statement"), columns, rows)


def _payments(statements: Sequence[BankStatement]) -> Table:
    """The booked entries, largest first, since a page shows a limited number of rows."""
    entries = [entry for one in statements for entry in one.entries if entry.is_booked]
    rows = [
        (
            entry.booked_on,
            entry.bank_reference,
            " ".join(
                text for one in entry.payments for text in (one.counterparty_name, *one.lines)
            ),
            Money(entry.amount_minor, entry.currency),
        )
        for entry in sorted(entries, key=lambda entry: -abs(entry.amount_minor))
    ]
    return Table(_("Booked entries"), [_("Date"), _("Reference"), _("Text"), _("Amount")], rows)
