"""Traces a ledger posting back to its cause, and to the requests and files that led to it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date, datetime

from django.db.models import Model, Q, QuerySet
from django.db.models.functions import Collate

from cash.models import BankEntry
from core import bulk_origins
from core.actors import CSD, TIMETABLE
from core.documents import Link
from core.models import AuditRecord
from depository.kinds.register import OpeningBalance
from depository.models import Notice, Request
from depository.requests.kinds import COMPLETED
from futures import models as futures
from futures.kinds.trading import ExchangeTrade
from gateway.kinds.signatures import FileSignature
from gateway.models import Upload
from gateway.models.uploads import ImportedRow
from gateway.uploads.file_kinds import BANK_STATEMENT
from ledger.models import CLEARING, SETTLEMENT_CAUSES, SUSPENSE, Entry, Posting
from repo.models import OrderFill
from settlement.kinds.trades import TradeCapture
from settlement.models import GiveUpOffer, Obligation

# An entry with one of these causes bears the reference of a failed obligation.
REMEDIES = ("buy_in_advance", "advance_recall", "refund", "payment_applied")
# Kinds of request that change an obligation, or derive another from it, when they end.
DECISIONS = (
    *("fail_decisions", "decision_sets", "fills"),
    *("obligation_corrections", "trade_cancellations"),
)
EXPLANATIONS = ("suspense_allocations", "payment_proposals")


@dataclass
class PostingOrigin:
    # Links to what the posting carries out, such as an obligation or a request.
    causes: list[Link] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)
    uploads: set[int] = field(default_factory=set)
    # Who sent rows with no file, as the exchange's feed does.
    senders: set[str] = field(default_factory=set)


def trace_posting(posting: Posting) -> PostingOrigin:
    entry, found = posting.entry, PostingOrigin()
    if entry.cause in SETTLEMENT_CAUSES:
        _of_obligation(found, posting.reference, entry.at)
    elif entry.cause in REMEDIES:
        _of_obligation(found, entry.reference, entry.at)
    elif entry.cause == "compensation" and not _is_from_a_decision(entry):
        _of_obligation(found, posting.reference, entry.at)
    elif entry.cause == "opening_balance":
        _of_opening_balance(found, posting)
    elif CLEARING in (posting.source, posting.destination):
        _of_margin(found, posting)
    elif bank_entry := _bank_entry(posting):
        _of_bank_entry(found, bank_entry, posting)
    else:
        found.requests += _named_by(posting)
        found.causes += [one.link for one in found.requests]
    found.requests = list(dict.fromkeys([*found.requests, *_orders_behind(found.requests)]))
    if found.requests:
        rows = ImportedRow.objects.filter(request__in=found.requests)
        found.uploads.update(rows.values_list("upload", flat=True))
    if entry.upload:
        found.uploads.add(entry.upload)
    if not (found.requests or found.uploads or entry.actor in ("", TIMETABLE.name)):
        found.senders.add(entry.actor)
    if not found.causes:
        found.causes += [one.link for one in Upload.objects.filter(pk__in=found.uploads)]
    return found


def signatures_of(upload: Upload) -> QuerySet[Request]:
    of_files = Request.objects.filter(kind=FileSignature.name, status=COMPLETED)
    return of_files.filter(reference__startswith=f"FILE-{upload.pk}-").order_by("pk")


def _is_from_a_decision(entry: Entry) -> bool:
    """Whether a fail decision made the entry. Capped compensation paid later cites the trade."""
    return _completed(DECISIONS).filter(sender=CSD, reference=entry.reference).exists()


def _named_by(posting: Posting) -> list[Request]:
    """The requests with the entry's reference that fit best, as senders may share one."""
    entry, books = posting.entry, {posting.source, posting.destination}
    sender, _slash, own = entry.reference.partition("/")
    named = Q(reference=entry.reference) | Q(sender=sender, reference=own)

    def fit(one: Request) -> tuple[bool, ...]:
        return (
            AuditRecord.trusted().filter(subject=one.subject, at=entry.at).exists(),
            one.data.get("from_account", posting.source) == posting.source,
            bool(books & {*one.accounts, *one.parties} - {CSD}),
            one.key == entry.reference,
        )

    fits = {one: fit(one) for one in Request.objects.filter(named, received_at__lte=entry.at)}
    return [one for one in fits if fits[one] == max(fits.values())]


def _of_obligation(found: PostingOrigin, reference: str, at: datetime) -> None:
    """Trace an obligation. A part, a claim or a replacement also leads to its original trade."""
    line = list(Obligation.objects.filter(reference=reference))
    while line and (parent := line[-1].parent):
        line.append(parent)
    if not line:
        return
    trade, references = line[-1], {one.reference for one in line}
    found.causes.append(line[0].link)
    found.requests += [one.request for one in line if one.request]
    found.requests += [side.request for side in trade.instructions.all()]
    forms = _booking_form(trade)
    found.requests += forms
    offers = GiveUpOffer.objects.filter(obligation__in=line, status=COMPLETED)
    found.requests += [one.request for one in offers]
    changes = AuditRecord.trusted().filter(subject__in=[one.subject for one in line], at__lte=at)
    moments = {at, *(one.traded_at for one in line), *changes.values_list("at", flat=True)}
    found.requests += [
        one
        for one in _completed(DECISIONS).filter(ended_at__in=moments)
        if one.data.get("obligation", reference) in references
    ]
    if forms or trade.request_id:
        return
    if not _add_bulk_origins(found, Obligation, [trade.pk]):
        _infer_legacy_origin(found, TradeCapture.name, trade.traded_at)


def _booking_form(trade: Obligation) -> list[Request]:
    """The request that booked the trade, and not a discarded, duplicate or other sender's one."""
    sender, _slash, own = trade.reference.partition("/")
    named = Q(sender=CSD, reference=trade.reference) | Q(sender=sender, reference=own)
    forms = list(_completed([TradeCapture.name]).filter(named)[:1])
    steps = AuditRecord.trusted().filter(subject__in=[one.subject for one in forms])
    for note in bulk_origins.origins_of(Obligation, [trade.pk]):
        if note.upload or not steps.filter(actor=note.actor).exists():
            return []
    return forms


def _orders_behind(requests: Collection[Request]) -> list[Request]:
    """The two participants' orders behind each repo that the order book created."""
    fills = OrderFill.objects.filter(repo__in=requests).order_by("pk")
    return [order.request for fill in fills for order in (fill.borrower, fill.lender)]


def _of_opening_balance(found: PostingOrigin, posting: Posting) -> None:
    entry = posting.entry
    found.requests += _completed([OpeningBalance.name]).filter(
        ended_at=entry.at, data__account=posting.destination, data__isin=posting.asset
    )
    found.causes += [one.link for one in found.requests]
    if not (found.requests or entry.actor):
        _infer_legacy_origin(found, OpeningBalance.name, entry.at)


def _of_margin(found: PostingOrigin, posting: Posting) -> None:
    """Trace a margin posting to the trades and prices of the participant's latest clearing."""
    [party] = {posting.source, posting.destination} - {CLEARING}
    found.causes.append(Link(posting.entry.reference, "list", "margin", {"participant": party}))
    margins = futures.Margin.objects.filter(
        participant=party, day__lte=date.fromisoformat(posting.entry.reference)
    )
    if not (latest := margins.order_by("day").last()):
        return
    series = margins.filter(day=latest.day).values("series")
    trades = futures.Trade.objects.filter(Q(buyer=party) | Q(seller=party), cleared_on=latest.day)
    prices = futures.SettlementPrice.objects.filter(series__in=series, day=latest.day)
    _add_bulk_origins(found, prices.model, list(prices.values_list("pk", flat=True)))
    if not _add_bulk_origins(found, trades.model, list(trades.values_list("pk", flat=True))):
        for at in trades.exclude(reference__contains="/").values_list("at", flat=True).distinct():
            _infer_legacy_origin(found, ExchangeTrade.name, at)
    keys = set(trades.values_list("reference", flat=True))
    own = Request.objects.filter(reference__any={key.partition("/")[2] for key in keys} | keys)
    found.requests += [one for one in own if one.kind.startswith("futures") and one.key in keys]
    found.requests += _completed(["futures_prices", "futures_decisions"]).filter(
        ended_at__date=latest.day, data__series__in=[one["series"] for one in series]
    )


def _bank_entry(posting: Posting) -> BankEntry | None:
    """The posting's bank entry. A manual credit may have any reference, but bypasses suspense."""
    entry = posting.entry
    if entry.cause in ("bank_entry", "bank_reversal") or (
        entry.cause == "bank_credit" and posting.source == SUSPENSE
    ):
        return BankEntry.objects.filter(pk=entry.reference.removeprefix("B")).first()
    return None


def _of_bank_entry(found: PostingOrigin, one: BankEntry, posting: Posting) -> None:
    entry = posting.entry
    sought = {"booked_on": str(one.booked_on), "q": one.bank_reference}
    found.causes.append(Link(str(one), "list", "bank_entries", sought))
    found.requests += _completed(EXPLANATIONS).filter(data__entry=str(one), ended_at=entry.at)
    if not (found.requests or entry.actor):
        _infer_legacy_origin(found, BANK_STATEMENT, entry.at)


def _completed(kinds: Iterable[str]) -> QuerySet[Request]:
    """Completed requests of these kinds. The collation lets PostgreSQL use the index on `kind`."""
    rows = Request.objects.alias(bytewise=Collate("kind", "C"))
    return rows.filter(bytewise__in=kinds, status=COMPLETED).order_by("pk")


def _add_bulk_origins(found: PostingOrigin, model: type[Model], numbers: Collection[int]) -> bool:
    notes = bulk_origins.origins_of(model, numbers)
    found.uploads.update(one.upload for one in notes if one.upload)
    found.senders.update(one.actor for one in notes if not one.upload)
    return bool(notes)


def _infer_legacy_origin(found: PostingOrigin, kind: str, at: datetime) -> None:
    """Infer the file for data from versions 0.1 and 0.2, which recorded none.

    It is a file that had been signed at that time, and was not yet finished. No migration
    stores this: journal entries are append-only and hashed, and a guess must not pass for a record.
    """
    finished = Notice.objects.filter(route="upload", at__gte=at)
    uploads = [
        one.pk
        for one in Upload.objects.filter(kind=kind, received_at__lte=at).order_by("-pk")[:20]
        if signatures_of(one).filter(ended_at__lte=at).exists()
        and finished.filter(party=one.party, key=one.pk).exists()
    ]
    found.uploads.update(uploads)
    if not uploads:
        records = AuditRecord.trusted().filter(subject=kind, at__gte=at)
        found.senders.update(records.order_by("pk").values_list("actor", flat=True)[:1])
