"""What a file can hold, and how each sort is taken in: requests, actions, statements, messages."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from django.db.models import Max, QuerySet
from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from core.actors import Actor
from core.acts import operation
from core.fields import Field, quotable
from core.money import Money
from core.phrases import say
from core.refusals import Forbidden, Refusal, Unknown
from depository.requests import intake, rights
from depository.requests.intake import Tally
from depository.requests.kinds import KINDS, BulkKind, Kind
from depository.requests.reading import Row, fields_of
from depository.requests.witness import Preview, Shown, outlook
from gateway import action_rows
from gateway.bank import booking
from gateway.bank.reading import read_statements
from gateway.files import limits
from gateway.files.tables import Table, read_table
from gateway.iso20022 import inbound
from ledger.models import BANK, SUSPENSE, Entry, Posting

BANK_STATEMENT, ISO_MESSAGE = "bank_statement", "iso20022"
# Hears how many rows of how many are done.
Progress = Callable[[int, int], object]


@dataclass
class Result:
    tally: Tally
    columns: list[str]
    remark: str = ""


@dataclass(frozen=True)
class FileKind:
    name: str
    title: StrOrPromise
    # Its columns, if it is a table.
    fields: list[Field[Any]]
    take: Callable[[Actor, datetime, bytes, Progress, Preview], Result]


def open_to(actor: Actor) -> dict[str, FileKind]:
    found = [_of_requests(kind) for kind in rights.kinds_for(actor)]
    if actor.may_write and actor.sees(actor.party):
        found.append(
            FileKind(action_rows.NAME, _("Actions on requests"), action_rows.FIELDS, _take_actions)
        )
        found.append(
            FileKind(
                BANK_STATEMENT, _("Bank statement (camt.053, camt.054, MT940)"), [], _take_statement
            )
            if actor.is_staff
            else FileKind(
                ISO_MESSAGE, _("ISO 20022 message (sese.023, sese.020)"), [], _take_message
            )
        )
    return {one.name: one for one in found}


def named(actor: Actor, name: str) -> FileKind:
    if found := open_to(actor).get(name):
        return found
    if name in (*KINDS, action_rows.NAME, BANK_STATEMENT, ISO_MESSAGE):
        raise Forbidden("“{title}” is not yours to send.", title=name)
    raise Unknown("“{name}” is not a kind of request.", name=quotable(name))


def _rows(table: Table, at: datetime, preview: Preview) -> tuple[list[Row], Tally]:
    rows, tally = [], Tally()
    for line, cells in zip(table.lines, table.rows, strict=True):
        if line in preview.left_out:
            continue
        if line in table.faults:
            tally.refused.append((Row(line, at, cells), table.faults[line]))
        else:
            rows.append(Row(line, at, cells))
    return rows, tally


def _result(table: Table, tally: Tally) -> Result:
    ignored = [name[:40] for name in table.ignored_columns]
    remark = say("These columns are left out: {names}.", names=ignored) if ignored else ""
    return Result(tally, table.columns, str(remark))


def _of_requests(kind: type[Kind]) -> FileKind:
    def take(
        actor: Actor, at: datetime, content: bytes, progress: Progress, preview: Preview
    ) -> Result:
        most = limits.MAX_ROWS if issubclass(kind, BulkKind) else limits.MAX_REQUEST_ROWS
        table = read_table(content, fields_of(kind), most)
        rows, unreadable = _rows(table, at, preview)
        done = 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            progress(done, len(rows))

        tally = intake.submit_rows(actor, kind, table.columns, rows, advance, preview)
        tally.refused += unreadable.refused
        return _result(table, tally)

    title = f"{kind.title} ({kind.form_code})" if kind.form_code else kind.title
    return FileKind(kind.name, title, fields_of(kind), take)


def _take_actions(
    actor: Actor, at: datetime, content: bytes, progress: Progress, preview: Preview
) -> Result:
    table = read_table(content, action_rows.FIELDS, limits.MAX_REQUEST_ROWS)
    rows, tally = _rows(table, at, preview)
    for done, row in enumerate(rows, start=1):
        try:
            action_rows.take(
                actor,
                at,
                dict(zip(table.columns, row.cells, strict=True)),
                preview.of_line(row.line),
            )
            tally.taken += 1
        except Refusal as refusal:
            tally.refused.append((row, refusal))
        progress(done, len(rows))
    return _result(table, tally)


def _take_statement(
    actor: Actor, at: datetime, content: bytes, progress: Progress, preview: Preview
) -> Result:
    statements, tally = read_statements(content), Tally()
    with operation(actor, at, "book_statement") as act:
        booking.require_ours(statements)
        last_entry = Entry.objects.aggregate(last=Max("pk"))["last"] or 0
        counts = booking.book(act, statements)
        _show_whose_money(Posting.objects.filter(entry__gt=last_entry), preview)
        note = say(
            "{new} entries are new, {known} were booked before, and {pending} are pending.",
            **{name: counts[name] for name in ("new", "known", "pending")},
        )
        act.record("bank", note)
    tally.taken, tally.repeats = counts["new"], counts["known"]
    return Result(tally, [], str(note))


def _show_whose_money(postings: QuerySet[Posting], preview: Preview) -> None:
    for one in postings.order_by("pk"):
        if {one.source, one.destination} != {BANK, SUSPENSE}:
            money = Money(one.quantity, one.asset)
            text = (
                say("{money} for {participant}", money=money, participant=one.destination)
                if one.source == SUSPENSE
                else say(
                    "{money} is taken back from {participant}", money=money, participant=one.source
                )
            )
            preview.see(0, Shown("", text, outlook((one.source, one.destination, money))))


def _take_message(
    actor: Actor, at: datetime, content: bytes, progress: Progress, preview: Preview
) -> Result:
    tally = Tally()
    receipt = inbound.receive(actor, at, content)
    tally.taken, tally.repeats = int(not receipt.is_repeat), int(receipt.is_repeat)
    return Result(tally, [], f"{receipt.request.reference}: {receipt.request.status}")
