"""A participant's postings in a period, as the statements of both standards describe them."""

from collections.abc import Collection, Iterator
from datetime import date, datetime
from functools import cached_property
from typing import NamedTuple

from django.db.models import Max

from core import booking_time, unit_of_work
from core.actors import CSD
from core.calendar import Time
from core.clock import day_of
from depository.models import Account, Product, Request
from gateway.messaging import events, transactions
from gateway.messaging.transactions import ENTRY, NO_REFERENCE, OwnReference, Transaction
from ledger import balances
from ledger.book_types import is_cash
from ledger.models import SETTLEMENT_CAUSES
from operations.models import Step
from settlement.models import Obligation

EVENT_CAUSES = ("distribution", "redemption", "reorganisation")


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


class SecuritiesPosting(NamedTuple):
    isin: str
    transaction: Transaction
    # The type of the corporate action, if one made the posting.
    event: str
    # Another participant's reference, if the owner has none of its own.
    their_reference: str = ""

    @property
    def activity(self) -> str:
        return "CORP" if self.event else "SETT"


def last_close(day: date) -> date | None:
    """The latest day, up to this one, that has been closed."""
    closes = Step.objects.filter(name=Time.CLOSE, day__lte=day).exclude(done_at=None)
    return closes.aggregate(day=Max("day"))["day"]


class Postings:
    """`holders` are the books to read: the party's accounts, and the party itself for cash."""

    def __init__(self, party: str, holders: Collection[str], period: tuple[date, date]) -> None:
        self.party, self.holders = party, holders
        self.start, self.end = booking_time.statement_period(*period)

    @cached_property
    def rows(self) -> list[PostingRow]:
        found = balances.movements_between(self.holders, self.start, self.end)
        of_entry = ("entry__at", "entry", "entry__cause", "entry__reference")
        columns = (*of_entry, *PostingRow._fields[len(of_entry) :])
        return list(map(PostingRow._make, found.order_by("pk").values_list(*columns)))

    def of_securities(self, accounts: Collection[str]) -> Iterator[SecuritiesPosting]:
        """In order of ISIN, and then of booking."""
        moved = sorted((one for one in self.rows if not is_cash(one.asset)), key=lambda p: p.asset)
        codes = {code for one in moved for code in (one.source, one.destination)}
        owners = {c: one.participant_id for c, one in unit_of_work.load(Account, codes).items()}
        for one in moved:
            sides = (owners.get(one.source, CSD), owners.get(one.destination, CSD))
            for account, delivers in ((one.source, True), (one.destination, False)):
                if account in accounts:
                    yield self._describe(one, account, delivers, *sides)

    def reference(self, one: PostingRow) -> OwnReference:
        settled = self._settlement(one, True) or self._settlement(one, False)
        # An agent pays for trades that are not its own.
        own = one.reference if one.cause in SETTLEMENT_CAUSES else one.of_entry or one.reference
        return settled.reference if settled else OwnReference(own, ENTRY, one.entry)

    def event_type(self, one: PostingRow) -> str:
        return self._events.get(one.of_entry, "OTHR") if one.cause in EVENT_CAUSES else ""

    def _describe(
        self, one: PostingRow, account: str, delivers: bool, deliverer: str, receiver: str
    ) -> SecuritiesPosting:
        if settled := self._settlement(one, delivers):
            return SecuritiesPosting(one.asset, settled._replace(settled_on=day_of(one.at)), "")
        product, own = unit_of_work.get(Product, one.asset), self.reference(one)
        is_theirs = (own.text, *sorted((one.source, one.destination))) in self._sent_by_others
        posted = Transaction(
            reference=own._replace(text=NO_REFERENCE) if is_theirs or not own.text else own,
            account=account,
            delivers=delivers,
            deliverer=deliverer,
            receiver=receiver,
            product=product,
            quantity=transactions.quantity_of(product, one.quantity),
            settled_on=day_of(one.at),
        )
        return SecuritiesPosting(one.asset, posted, self.event_type(one), own.text * is_theirs)

    def _settlement(self, one: PostingRow, delivers: bool) -> Transaction | None:
        is_settlement = one.cause in SETTLEMENT_CAUSES
        return self._settlements.get((one.reference, delivers)) if is_settlement else None

    @cached_property
    def _settlements(self) -> dict[tuple[str, bool], Transaction]:
        named = {one.reference for one in self.rows if one.cause in SETTLEMENT_CAUSES}
        settled = list(Obligation.objects.filter(reference__any=named))
        references: dict[int | None, str] = {one.pk: one.reference for one in settled}
        found = transactions.of_settled(settled, self.party)
        return {(references[one.obligation], one.delivers): one for one in found}

    @cached_property
    def _events(self) -> dict[str, str]:
        named = {one.of_entry for one in self.rows if one.cause in EVENT_CAUSES}
        return events.types_by_reference(named)

    @cached_property
    def _sent_by_others(self) -> set[tuple[str, ...]]:
        """The reference and accounts of each request, such as a transfer, that another has sent."""
        named = {one.of_entry for one in self.rows if one.cause not in SETTLEMENT_CAUSES}
        rows = Request.objects.filter(reference__any=named).exclude(sender__in=(self.party, CSD))
        found = rows.values_list("reference", "accounts")
        return {(reference, *sorted(accounts)) for reference, accounts in found}
