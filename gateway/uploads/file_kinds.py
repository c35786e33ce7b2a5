"""The kinds of file that can be uploaded, and how each is imported: requests, actions, bank
statements and messages.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import PurePath
from typing import Any

from django.utils.translation import gettext_lazy as _

from cash.bank import booking
from cash.bank.allocation import ParticipantMovement
from core import effects
from core.actors import Actor
from core.acts import operation
from core.effects import RequestedMovement
from core.fields import Field, sanitise_text
from core.messages import Translatable, msg
from core.money import Money
from core.refusals import Forbidden, Unknown
from depository.kinds.accounts import BulkNomineeOpening
from depository.requests import permissions, row_import
from depository.requests.bulk import BulkKind
from depository.requests.field_input import Row, fields_of
from depository.requests.kinds import KINDS, Kind
from depository.requests.outcomes import StepOutcome
from depository.requests.signed_previews import RowObserver
from depository.requests.time_slices import ImportResult, TimeSlices
from gateway import xml
from gateway.bank.reading import read_statements
from gateway.files import limits
from gateway.files.tables import Table, read_table
from gateway.fin.reading import is_fin
from gateway.iso15022.inbound import MtInboundFile as MtDelivery
from gateway.iso20022.inbound import MxInboundFile as XmlDelivery
from gateway.messaging import inbound
from gateway.uploads import action_rows, stale_trades
from ledger.models import BANK, SUSPENSE
from operations.previews.changes import Changes
from settlement.kinds.trades import TradeCapture

BANK_STATEMENT, ISO_MESSAGE, MT_MESSAGE = DOCUMENTS = ("bank_statement", "iso20022", "iso15022")
TITLES = {
    action_rows.NAME: _("Actions on requests"),
    BANK_STATEMENT: _("Bank statement or notice (camt, MT940, MT942, 1C)"),
    ISO_MESSAGE: _("ISO 20022 message (sese.023, sese.020)"),
    MT_MESSAGE: _("ISO 15022 message (MT540 to MT543, MT549, MT920)"),
}
# Called with the number of rows done and the total.
Progress = Callable[[int, int], object]


@dataclass
class FileResult:
    tally: ImportResult
    columns: list[str]
    remark: str = ""


class RowsRefused(Exception):
    """Raised to roll back the current part of an all-or-nothing import."""

    def __init__(self, columns: list[str], tally: ImportResult) -> None:
        super().__init__()
        self.columns, self.tally = columns, tally


@dataclass(frozen=True)
class ImportOptions:
    """Options for importing one file."""

    progress: Progress = max
    watch: RowObserver = field(default_factory=RowObserver)
    # Makes the time slices for a live import of a file with these columns.
    turns: Callable[[list[str]], TimeSlices | None] = lambda columns: None
    # The last line that an earlier attempt imported.
    after_line: int = 0
    # Which of the lines up to it that attempt has accounted for.
    processed_among: Callable[[Sequence[int]], set[int]] = lambda lines: set()
    # The number of the request that stands for the whole file, if one does.
    part_of: int | None = None
    may_be_cut: bool = False
    # All or nothing: one unreadable row keeps the others out.
    is_whole: bool = False


@dataclass(frozen=True)
class FileKind:
    name: str
    title: Translatable
    # The file's columns, if it is a table.
    fields: list[Field[Any]]
    take: Callable[[Actor, datetime, bytes, ImportOptions], FileResult]


def available_to(actor: Actor) -> dict[str, FileKind]:
    found = [_request_file_kind(kind) for kind in permissions.kinds_for(actor)]
    if actor.may_write and actor.sees(actor.party):
        found.append(
            FileKind(
                action_rows.NAME, TITLES[action_rows.NAME], action_rows.FIELDS, _import_actions
            )
        )
        found += _documents(actor)
    return {one.name: one for one in found}


def _documents(actor: Actor) -> list[FileKind]:
    if actor.is_staff:
        return [FileKind(BANK_STATEMENT, TITLES[BANK_STATEMENT], [], _import_statement)]
    return [
        FileKind(name, TITLES[name], [], partial(_import_messages, sort))
        for name, sort in ((ISO_MESSAGE, XmlDelivery), (MT_MESSAGE, MtDelivery))
    ]


def title_of(name: str) -> Translatable:
    return KINDS[name].title if name in KINDS else TITLES.get(name, name)


def detect_standard(name: str, start: bytes) -> str | None:
    """Detect ISO 20022 or ISO 15022 from a file's first bytes, or else from its name."""
    suffix = PurePath(name).suffix.lower()
    if xml.is_xml(start[:1000]) and suffix != ".xls":
        # An .xls file may be HTML or an XML spreadsheet.
        return ISO_MESSAGE
    if suffix in (".csv", ".xls", ".xlsx"):  # A cell may quote a message.
        return None
    return MT_MESSAGE if is_fin(start) or suffix in (".fin", ".rje") else None


def get_file_kind(actor: Actor, name: str) -> FileKind:
    if found := available_to(actor).get(name):
        return found
    if name in (*KINDS, action_rows.NAME, *DOCUMENTS):
        raise Forbidden("You are not permitted to send “{title}”.", title=name)
    raise Unknown("“{name}” is not a kind of request.", name=sanitise_text(name))


def _import_table(
    table: Table, at: datetime, how: ImportOptions, import_rows: Callable[..., ImportResult]
) -> FileResult:
    rows, unreadable, done = [], [], 0
    processed = set[int]()
    if how.after_line and table.faults:
        processed = how.processed_among([line for line in table.lines if line <= how.after_line])
    for line, cells in zip(table.lines, table.rows, strict=True):
        if line in how.watch.left_out or line in processed:
            continue
        if line in table.faults:
            unreadable.append((Row(line, at, cells), table.faults[line]))
        elif line > how.after_line:
            rows.append(Row(line, at, cells))
    if unreadable and how.is_whole:
        raise RowsRefused(table.columns, ImportResult(refused=[*unreadable]))

    def advance(count: int) -> None:
        nonlocal done
        done += count
        how.progress(done, len(rows))

    tally = import_rows(table.columns, rows, advance, how.watch, how.turns(table.columns))
    tally.refused += unreadable
    return FileResult(tally, table.columns, " ".join(map(str, table.remarks())))


def _most_rows(kind: type[Kind]) -> int:
    if issubclass(kind, BulkKind):
        return limits.MAX_ROWS
    return limits.MAX_ACCOUNT_ROWS if kind is BulkNomineeOpening else limits.MAX_REQUEST_ROWS


def _request_file_kind(kind: type[Kind]) -> FileKind:
    def take(actor: Actor, at: datetime, content: bytes, how: ImportOptions) -> FileResult:
        fields = [*fields_of(kind), stale_trades.AT] if kind is TradeCapture else fields_of(kind)
        table = read_table(content, fields, _most_rows(kind), may_be_cut=how.may_be_cut)
        stale_trades.mark_stale_rows(actor, at, table)
        import_rows = partial(row_import.submit_rows, actor, kind, part_of=how.part_of)
        return _import_table(table, at, how, import_rows)

    return FileKind(kind.name, kind.full_title(), fields_of(kind), take)


def _import_actions(actor: Actor, at: datetime, content: bytes, how: ImportOptions) -> FileResult:
    table = read_table(
        content, action_rows.FIELDS, limits.MAX_REQUEST_ROWS, may_be_cut=how.may_be_cut
    )
    return _import_table(table, at, how, partial(action_rows.import_rows, lambda _row: actor))


def _import_statement(actor: Actor, at: datetime, content: bytes, how: ImportOptions) -> FileResult:
    statements, tally = read_statements(content), ImportResult()
    with operation(actor, at, "book_statement") as act:
        booking.require_own_accounts(statements)
        with effects.collect() as found:
            counts, movements = booking.book_statements(act, statements)
        _report_movements([*_left_in_suspense(Changes.of(found)), *movements], how.watch)
        note = msg(
            "Bank entries: {new} new, {known} already booked, {pending} pending.",
            **{name: counts[name] for name in ("new", "known", "pending")},
        )
        if any(one.is_copy for one in statements):
            note = msg("{counts} Messages marked as copies are ignored.", counts=note)
        act.audit("bank", note)
    tally.taken, tally.repeats = counts["new"], counts["known"]
    return FileResult(tally, [], str(note))


def _left_in_suspense(changes: Changes) -> list[ParticipantMovement]:
    return [
        ParticipantMovement(holder, Money(minor, currency))
        for (holder, currency), minor in changes.balances.items()
        if holder == SUSPENSE
    ]


def _report_movements(movements: Sequence[ParticipantMovement], watch: RowObserver) -> None:
    if not (observer := watch.observer_for(0)):
        return
    seen: Counter[ParticipantMovement] = Counter()
    for one in movements:
        money, party = Money(abs(one.money.minor), one.money.currency), one.participant
        ends = (BANK, party) if one.money.minor > 0 else (party, BANK)
        effects.report([RequestedMovement(effects.BANK_ENTRY, *ends, money.currency, money.minor)])
        if party == SUSPENSE:  # Money in suspense is no participant's yet, so nobody signs for it.
            continue
        text = (
            msg("{money} for {participant}", money=money, participant=party)
            if one.money.minor > 0
            else msg("{money} is taken back from {participant}", money=money, participant=party)
        )
        seen[one] += 1
        observer(StepOutcome("", text, effects.digest([one, seen[one]]), [], []))


def _import_messages(
    sort: type[XmlDelivery | MtDelivery],
    actor: Actor,
    at: datetime,
    content: bytes,
    how: ImportOptions,
) -> FileResult:
    delivery = sort(actor, content, how.watch)
    rows, done = delivery.rows(at, how.after_line), 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        how.progress(done, len(rows))

    tally, remark = delivery.import_rows(rows, advance, how.turns(inbound.COLUMNS)), ""
    if delivery.is_numbered:
        remark = str(
            msg("Some messages share a line, so each is numbered by its position in the file.")
        )
    elif len(delivery.messages) == 1 and (receipt := delivery.last_receipt):
        remark = f"{receipt.request.reference}: {receipt.request.status}"
    return FileResult(tally, inbound.COLUMNS, remark)
