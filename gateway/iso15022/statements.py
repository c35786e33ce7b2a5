"""Builds paged MT statements: holdings (MT535), postings (MT536), pending transactions (MT537) and
cash (MT940, MT950).
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import groupby
from operator import itemgetter

from django.db.models import Q

from core import unit_of_work
from core.acts import Act
from core.calendar import DAY
from core.clock import day_of
from core.money import KZT, Money
from depository.models import Account, Product
from gateway.fin import charset, layouts, writing
from gateway.fin.layouts import Values
from gateway.fin.options import OPTIONS, MtBalance, MtStatementLine, Size
from gateway.iso15022 import advices, identifiers
from gateway.iso15022.advices import MtDraft
from gateway.iso15022.identifiers import MtPartyDirectory, link
from gateway.messaging import statuses, transactions
from gateway.messaging.postings import PostingRow, Postings, SecuritiesPosting, last_close
from gateway.messaging.statuses import Status
from gateway.messaging.transactions import ENTRY, IS_DELIVERY, Transaction, amount_of
from gateway.models import Dispatch
from ledger import balances
from ledger.book_types import is_cash
from ledger.models import SETTLEMENT_CAUSES
from settlement.kinds.instructions import MATCHED, UNMATCHED, Instruction
from settlement.models import UNSETTLED, Obligation, SettlementInstruction

# Characters that each page reserves for its heading and balances.
HEADING_ROOM, CASH_HEADING_ROOM = 800, 250
# By the posting's cause, or by the type of its corporate action.
CASH_CODES = {
    **dict.fromkeys(SETTLEMENT_CAUSES, "NSEC"),
    "DVCA": "NDIV",
    "INTR": "NCPN",
    **dict.fromkeys(("REDM", "PRED"), "NRED"),
    "invoice_payment": "NCHG",
    **dict.fromkeys(("bank_credit", "bank_entry", "withdrawal"), "NTRF"),
}
# A closed day's cash statement is numbered by its year and day, which takes five digits.
LAST_INTERIM_NUMBER = 9999


class MtStatementBuilder:
    """Builds a participant's statements for a period.

    `answers` is the request's reference, if any.
    """

    def __init__(
        self, act: Act, party: str, period: tuple[date, date], account: str = "", answers: str = ""
    ) -> None:
        self.act, self.party, self.period, self.answers = act, party, period, answers
        own = Account.objects.filter(participant=party).values_list("code", flat=True)
        self.accounts = {account} if account else set(own)
        # An account that was requested by name gets a statement even if it is empty.
        self.named = {account} - {""}
        self.directory = MtPartyDirectory()
        self.posted = Postings(party, [party, *self.accounts], period)

    def holdings(self) -> Iterator[MtDraft]:
        items: dict[str, list[Values]] = defaultdict(list)
        held = +balances.balances_before(self.posted.end, list(self.accounts))
        for (account, isin), size in sorted(held.items()):
            if not is_cash(isin):
                product = unit_of_work.get(Product, isin)
                items[account].append(
                    {
                        "security": identifiers.security(product),
                        "balance": transactions.quantity_of(product, size),
                    }
                )
        emptied = self.accounts & {p.source for p in self.posted.rows if not is_cash(p.asset)}
        more = {"statement_date": self.period[1], "statement_type": "CUST"}
        yield from self._paged("535", {code: [] for code in emptied} | items, more)

    def postings(self) -> Iterator[MtDraft]:
        items: dict[str, list[Values]] = defaultdict(list)
        for one in self.posted.of_securities(self.accounts):
            values = self._posting(one)
            item = {"security": values["security"], "transactions": [values]}
            items[one.transaction.account].append(item)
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
            found = statuses.of_instruction(self.act, one)
            items[one.account.code].append(self._pending(transactions.of_instruction(one), found))
        unsettled = Obligation.objects.filter(
            Q(seller=self.party) | Q(buyer=self.party), IS_DELIVERY, status__in=UNSETTLED
        ).exclude(settlement_date=None)
        for due in unsettled.prefetch_related("risks").order_by("pk").iterator(2000):
            for delivers in [] if due.pk in instructed else transactions.sides_of(due, self.party):
                if (side := transactions.of_obligation(due, delivers)).account in self.accounts:
                    found = statuses.of_obligation(self.act, due, self.party)
                    items[side.account].append(self._pending(side, found))
        yield from self._paged("537", items, {"statement_date": self.act.at, "structure": "TRAN"})

    def cash(self, message_type: str = "950", currency: str = "") -> Iterator[MtDraft]:
        held = balances.balances_before(self.posted.start, [self.party])
        opening = {asset: minor for (_holder, asset), minor in held.items() if is_cash(asset)}
        running = Counter(opening)
        moved: dict[str, list[MtStatementLine]] = defaultdict(list)
        for one in self.posted.rows:
            for holder, sign in ((one.source, -1), (one.destination, 1)):
                if holder == self.party and is_cash(one.asset):
                    # Rounding the balance, not each line, lets stored fractions of a yen add up.
                    before = amount_of(Money(running[one.asset], one.asset)).number
                    running[one.asset] += sign * one.quantity
                    if change := amount_of(Money(running[one.asset], one.asset)).number - before:
                        moved[one.asset].append(self._movement(one, change))
        for code in [currency] if currency else sorted(running) or [KZT] * bool(self.answers):
            balance = amount_of(Money(opening.get(code, 0), code))
            yield from self._cash_pages(message_type, balance, moved[code])

    def _statement_number(self) -> str:
        """A statement of anything but one closed day is numbered in a series of its own."""
        first_day, last_day = self.period
        if first_day == last_day == last_close(last_day):
            return f"{last_day:%y%j}"
        asked = Dispatch.objects.filter(party=self.party, type__in=("940", "950"))
        return str(asked.exclude(subject__startswith="close:").count() % LAST_INTERIM_NUMBER + 1)

    def _cash_pages(
        self, message_type: str, balance: Size, moved: Sequence[MtStatementLine]
    ) -> Iterator[MtDraft]:
        (first_day, last_day), currency = self.period, balance.unit
        room = layouts.max_text_length(message_type) - CASH_HEADING_ROOM
        pages = writing.paginate(moved, lambda one: len(OPTIONS["61"].write(one) or "") + 8, room)
        statement = self._statement_number()
        # The opening balance repeats the last statement's closing one, with its date.
        closing = MtBalance(True, last_close(first_day - DAY) or first_day, balance)
        for number, page in enumerate(pages, start=1):
            opening, is_last = closing, number == len(pages)
            money = Size(currency, opening.money.number + sum(one.amount for one in page))
            closing = MtBalance(is_last, last_day if is_last else page[-1].day, money)
            values = {
                "answers": self.answers if message_type == "940" else "",
                "account": identifiers.cash_account(self.party, currency),
                "page": f"{statement}/{number}",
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

    def _pending(self, one: Transaction, found: list[Status]) -> Values:
        blocks = advices.status_blocks(found)
        return advices.terms(one, self.directory) | {"statuses": blocks, "activity": "SETT"}

    def _posting(self, one: SecuritiesPosting) -> Values:
        values = advices.terms(one.transaction, self.directory)
        return values | {
            "activity": one.activity,
            "event_type": one.event,
            "settled_on": one.transaction.settled_on,
            "narrative": values["narrative"] or charset.wrap_narrative(one.their_reference, 10),
            "parties": [] if one.event else values["parties"],
        }

    def _movement(self, one: PostingRow, amount: Decimal) -> MtStatementLine:
        own, event = self.posted.reference(one), self.posted.event_type(one)
        short = identifiers.short_reference(*own)
        details = one.reference if event else own.text if own.text != short else ""
        return MtStatementLine(
            day_of(one.at),
            amount,
            CASH_CODES.get(event or one.cause, "NMSC"),
            short,
            f"{ENTRY}{one.entry}",
            charset.wrap_narrative(details or one.cause.replace("_", " "), 1, width=34),
        )


def _by_security(items: list[Values]) -> list[Values]:
    return [
        {"security": security, "transactions": [item["transactions"][0] for item in alike]}
        for security, alike in groupby(items, itemgetter("security"))
    ]
