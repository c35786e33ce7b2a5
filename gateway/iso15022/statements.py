"""Builds paged MT statements: holdings (MT535), postings (MT536), pending transactions (MT537) and
cash (MT940, MT950).
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date, datetime
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from django.db.models import Q

from core import booking_time, unit_of_work
from core.actors import CSD
from core.acts import Act
from core.clock import day_of
from core.money import KZT, from_minor
from depository.models import Account, Product
from gateway.fin import charset, layouts, writing
from gateway.fin.layouts import Values
from gateway.fin.options import OPTIONS, MtBalance, MtStatementLine, Size
from gateway.iso15022 import advices, identifiers
from gateway.iso15022.advices import MtDraft
from gateway.iso15022.identifiers import ENTRY, OBLIGATION, MtPartyDirectory, link
from ledger import balances
from ledger.book_types import is_cash
from settlement.kinds.instructions import MATCHED, UNMATCHED, Instruction
from settlement.models import UNSETTLED, Obligation, SettlementInstruction

# Characters that each page reserves for its heading and balances.
HEADING_ROOM, CASH_HEADING_ROOM = 800, 250
SETTLEMENTS = ("cycle", "gross_settlement")
EVENTS = ("distribution", "redemption", "reorganisation")
CASH_CODES = {
    **dict.fromkeys(SETTLEMENTS, "NSEC"),
    "distribution": "NDIV",
    "redemption": "NRED",
    "invoice_payment": "NCHG",
    **dict.fromkeys(("bank_credit", "bank_entry", "withdrawal"), "NTRF"),
}


class PostingRow(NamedTuple):
    at: datetime
    entry: int
    cause: str
    of_entry: str
    source: str
    destination: str
    asset: str
    quantity: int
    reference: str


class MtStatementBuilder:
    """Builds a participant's statements for a period.

    `answers` is the request's reference, if any.
    """

    def __init__(
        self, act: Act, party: str, period: tuple[date, date], account: str = "", answers: str = ""
    ) -> None:
        self.act, self.party, self.period, self.answers = act, party, period, answers
        self.start, self.end = booking_time.statement_period(*period)
        own = Account.objects.filter(participant=party).values_list("code", flat=True)
        self.accounts = {account} if account else set(own)
        # An account that was requested by name gets a statement even if it is empty.
        self.named = {account} - {""}
        self.directory = MtPartyDirectory()

    def holdings(self) -> Iterator[MtDraft]:
        items: dict[str, list[Values]] = defaultdict(list)
        held = +balances.balances_before(self.end, list(self.accounts))
        for (account, isin), size in sorted(held.items()):
            if not is_cash(isin):
                product = unit_of_work.get(Product, isin)
                items[account].append(
                    {
                        "security": identifiers.security(product),
                        "balance": identifiers.quantity(product, size),
                    }
                )
        emptied = self.accounts & {one.source for one in self._postings if not is_cash(one.asset)}
        more = {"statement_date": self.period[1], "statement_type": "CUST"}
        yield from self._paged("535", {code: [] for code in emptied} | items, more)

    def postings(self) -> Iterator[MtDraft]:
        items: dict[str, list[Values]] = defaultdict(list)
        moved = sorted((one for one in self._postings if not is_cash(one.asset)), key=_asset)
        unit_of_work.load(
            Account, {code for one in moved for code in (one.source, one.destination)}
        )
        for one in moved:
            for account in self.accounts & {one.source, one.destination}:
                security = identifiers.security(unit_of_work.get(Product, one.asset))
                transaction = self._transaction(one, delivers=account == one.source)
                items[account].append({"security": security, "transactions": [transaction]})
        yield from self._paged("536", items, {"period": self.period}, _by_security)

    def pending(self) -> Iterator[MtDraft]:
        items: dict[str, list[Values]] = defaultdict(list)
        sides = SettlementInstruction.objects.filter(
            owner=self.party, status__in=(UNMATCHED, MATCHED), account__code__any=self.accounts
        )
        instructed = set()
        for one in Instruction.of_each(
            side.request for side in sides.select_related("request").order_by("pk")
        ):
            instructed.add(one.record.obligation_id)
            items[one.account.code].append(
                advices.terms_of_instruction(one, self.directory)
                | {"statuses": advices.statuses_of_instruction(self.act, one), "activity": "SETT"}
            )
        unsettled = Obligation.objects.filter(
            Q(seller=self.party) | Q(buyer=self.party), status__in=UNSETTLED, quantity__gt=0
        ).exclude(settlement_date=None)
        for due in unsettled.prefetch_related("risks").order_by("pk").iterator(2000):
            for delivers in [] if due.pk in instructed else advices.sides_of(due, self.party):
                account = due.seller_account if delivers else due.buyer_account
                if account in self.accounts:
                    statuses = advices.statuses_of_obligation(self.act, due, self.party)
                    items[account].append(
                        advices.terms_of_obligation(due, delivers, self.directory)
                        | {"statuses": statuses, "activity": "SETT"}
                    )
        yield from self._paged("537", items, {"statement_date": self.act.at, "structure": "TRAN"})

    def cash(self, message_type: str = "950", currency: str = "") -> Iterator[MtDraft]:
        opening = balances.balances_before(self.start, [self.party])
        moved: dict[str, list[MtStatementLine]] = defaultdict(list)
        for one in self._postings:
            for holder, sign in ((one.source, -1), (one.destination, 1)):
                if holder == self.party and is_cash(one.asset):
                    moved[one.asset].append(self._movement(one, sign))
        used = {*moved, *(asset for _holder, asset in opening if is_cash(asset))}
        for code in [currency] if currency else sorted(used) or [KZT] * bool(self.answers):
            yield from self._cash_pages(message_type, code, opening[self.party, code], moved[code])

    def _cash_pages(
        self, message_type: str, currency: str, opening_minor: int, moved: Sequence[MtStatementLine]
    ) -> Iterator[MtDraft]:
        first_day, last_day = self.period
        room = layouts.max_text_length(message_type) - CASH_HEADING_ROOM
        pages = writing.paginate(moved, lambda one: len(OPTIONS["61"].write(one) or "") + 8, room)
        closing = MtBalance(True, first_day, Size(currency, from_minor(opening_minor)))
        for number, page in enumerate(pages, start=1):
            opening, is_last = closing, number == len(pages)
            money = Size(currency, opening.money.number + sum(one.amount for one in page))
            closing = MtBalance(is_last, last_day if is_last else page[-1].day, money)
            values = {
                "answers": self.answers if message_type == "940" else "",
                "account": identifiers.cash_account(self.party, currency),
                "page": f"{last_day:%y%j}/{number}",
                "opening": opening,
                "movements": page,
                "closing": closing,
            }
            yield MtDraft(message_type, values)

    def _paged(
        self,
        message_type: str,
        items: dict[str, list[Values]],
        more: Values,
        arranged: Callable[[list[Values]], list[Values]] = list,
    ) -> Iterator[MtDraft]:
        listed = layouts.LAYOUTS[message_type].parts[-1]
        room = layouts.max_text_length(message_type) - HEADING_ROOM
        heading = more | {
            "function": "NEWM",
            "frequency": "ADHO" if self.answers else "DAIL",
            "extent": "COMP",
            "basis": "SETT",
            "links": [link("RELA", self.answers)] if self.answers else [],
            "is_consolidated": "N",
        }
        for account in sorted({*items, *self.named} or self._first_account()):
            pages = writing.paginate(
                items.get(account, ()),
                lambda item: writing.length_of(listed, {"items": [item]}, room),
                room,
            )
            for number, page in enumerate(pages, start=1):
                mark = "ONLY" if len(pages) == 1 else "LAST" if number == len(pages) else "MORE"
                values = {
                    "page": f"{number}/{mark}",
                    "account": identifiers.alias(account),
                    "has_items": "Y" if page else "N",
                    "items": arranged(page),
                }
                yield MtDraft(message_type, heading | values)

    def _first_account(self) -> Collection[str]:
        """A fallback account, so that a request is answered even if every account is empty."""
        return sorted(self.accounts)[:1] if self.answers else ()

    @cached_property
    def _postings(self) -> list[PostingRow]:
        found = balances.movements_between([self.party, *self.accounts], self.start, self.end)
        columns = (
            "entry__at",
            "entry",
            "entry__cause",
            "entry__reference",
            *PostingRow._fields[4:],
        )
        return list(map(PostingRow._make, found.order_by("pk").values_list(*columns)))

    @cached_property
    def _obligations(self) -> dict[str, Obligation]:
        settled = {one.reference for one in self._postings if one.cause in SETTLEMENTS}
        return {one.reference: one for one in Obligation.objects.filter(reference__any=settled)}

    @cached_property
    def _instructions(self) -> dict[int | None, SettlementInstruction]:
        numbers = [one.pk for one in self._obligations.values() if one.request_id]
        sides = SettlementInstruction.objects.filter(owner=self.party, obligation__id__any=numbers)
        return {one.obligation_id: one for one in sides.select_related("request")}

    def _obligation(self, one: PostingRow) -> Obligation | None:
        return self._obligations.get(one.reference) if one.cause in SETTLEMENTS else None

    def _reference(self, one: PostingRow) -> tuple[str, str]:
        """The reference by which the participant knows a posting, both shortened and in full."""
        if not (settled := self._obligation(one)):
            whole = one.of_entry or one.reference
            return identifiers.short_reference(whole, ENTRY, one.entry), whole
        if side := self._instructions.get(settled.pk):
            return identifiers.request_reference(side.request), side.request.reference
        return identifiers.short_reference(
            settled.reference, OBLIGATION, settled.pk
        ), settled.reference

    def _transaction(self, one: PostingRow, *, delivers: bool) -> Values:
        short, whole = self._reference(one)
        amount = identifiers.amount(settled.money) if (settled := self._obligation(one)) else None
        known = unit_of_work.load(Account, [one.source, one.destination])
        sides = (
            known[c].participant_id if c in known else CSD for c in (one.source, one.destination)
        )
        product = unit_of_work.get(Product, one.asset)
        return {
            "links": [link("RELA", short)],
            "quantity": identifiers.quantity(product, one.quantity),
            "amount": amount,
            "activity": "CORP" if one.cause in EVENTS else "SETT",
            "direction": "DELI" if delivers else "RECE",
            "payment": "APMT" if amount else "FREE",
            "settled_on": day_of(one.at),
            "narrative": identifiers.reference_narrative(whole, short),
            "parties": [] if one.cause in EVENTS else self.directory.parties(*sides),
        }

    def _movement(self, one: PostingRow, sign: int) -> MtStatementLine:
        short, whole = self._reference(one)
        details = one.reference if one.cause in EVENTS else whole if whole != short else ""
        return MtStatementLine(
            day_of(one.at),
            from_minor(sign * one.quantity),
            CASH_CODES.get(one.cause, "NMSC"),
            short,
            f"{ENTRY}{one.entry}",
            charset.wrap_narrative(details or one.cause.replace("_", " "), 1, width=34),
        )


def _asset(one: PostingRow) -> str:
    return one.asset


def _by_security(items: list[Values]) -> list[Values]:
    return [
        {"security": security, "transactions": [item["transactions"][0] for item in alike]}
        for security, alike in groupby(items, itemgetter("security"))
    ]
