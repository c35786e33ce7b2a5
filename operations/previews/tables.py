"""Renders a preview's changes as tables, for forms, file previews and reviews alike."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.actors import CSD, Actor
from core.documents import Named, Note, Table
from core.effects import BANK_ENTRY, ChargeChanged, ObligationChanged, StatusChanged, ValueReplaced
from core.messages import Message, Translatable, label_for, msg
from core.money import KZT, Money
from depository.models import Product
from depository.requests.kinds import KINDS
from ledger.balances import PositionKey
from ledger.book_types import is_cash, is_fund, named_asset, named_holder
from ledger.journal import display_quantity
from ledger.models import BANK, CLEARING, INCOME, REGISTRY, SUSPENSE, Position
from operations.previews.changes import Changes, position_owners

MOST_ROWS = 300
OWN_BOOKS: dict[str, Translatable] = {
    BANK: _("The settlement bank"),
    REGISTRY: _("The registry"),
    CSD: _("The guarantee fund"),
    INCOME: _("The depository's income"),
    SUSPENSE: _("Suspense"),
    CLEARING: _("Futures clearing"),
}

# For each position: its balance, and the locked part of that balance.
BalancesAndLocks = dict[PositionKey, tuple[int, int]]


def totals_tables(actor: Actor, changes: Changes) -> list[Table]:
    """Each direction has a row of its own, so deliveries are never added to receipts."""
    flows = changes.totals()
    parties = position_owners((holder, asset) for _kind, *both, asset in flows for holder in both)

    def end(holder: str, asset: str) -> tuple[str, str]:
        """The holder's party (empty if hidden from the actor), and its book if it is the CSD's."""
        if (party := parties[holder, asset]) == CSD:
            return CSD, holder
        return party if party == actor.party else "", ""

    def named(party: str, book: str) -> Translatable:
        if party == CSD:
            return OWN_BOOKS.get(book, book)
        return party or (_("Participants") if actor.party == CSD else _("Other participants"))

    counts, sizes = Counter[tuple[str, tuple[str, str], tuple[str, str], str]](), Counter[object]()
    for (kind, source, destination, asset), (count, size) in flows.items():
        key = (kind, end(source, asset), end(destination, asset), asset)
        counts[key] += count
        sizes[key] += size
    products = unit_of_work.load(Product, {flow[3] for flow in flows})
    rows = []
    for key, count in counts.items():
        kind, giver, taker, asset = key
        title = _("Bank entry") if kind == BANK_ENTRY else KINDS[kind].title
        shown = str(products.get(asset, asset))
        rows.append(
            (title, named(*giver), named(*taker), shown, count, display_quantity(asset, sizes[key]))
        )
    rows.sort(key=lambda row: [*map(str, row[:4])])
    columns = [_("Kind"), _("Source"), _("Destination"), _("Asset"), _("Movements"), _("Total")]
    return [Table(_("Totals"), columns, rows)] if rows else []


def current_balances(positions: Collection[PositionKey]) -> BalancesAndLocks:
    found = Position.objects.filter(
        holder__any={holder for holder, _asset in positions},
        asset__any={asset for _holder, asset in positions},
    )
    held = {(one.holder, one.asset): (one.balance, one.locked) for one in found}
    return {key: held.get(key, (0, 0)) for key in positions}


def change_tables(
    changes: Changes, title: Translatable, own: Collection[int] = (), earlier: Changes | None = None
) -> Iterator[Table]:
    """Call this outside the dry run. `own` holds the requests that are listed elsewhere."""
    if changes.still_queued:
        title = msg("{title}, before the remaining queued instructions are processed", title=title)
    yield _balances(title, changes, earlier or Changes())
    if changes.obligations:
        yield _obligations(changes.obligations.values())
    if changes.charges:
        yield _charges(changes.charges.values())
    if others := [one for number, one in changes.requests.items() if number not in own]:
        yield _requests(others)


def guarantee_note(changes: Changes, before: int, after: int) -> Note:
    if before == after and not any(map(is_fund, changes.positions)):
        return Note(_("The guarantee fund is not affected."))
    text = msg(
        "This draws on the guarantee fund, or pays into it. The guarantee available "
        "goes from {before} to {after}.",
        before=Money(before, KZT),
        after=Money(after, KZT),
    )
    return Note(text, warning=True)


def replacement_tables(rows: Sequence[ValueReplaced]) -> list[Table]:
    """Shows no total count, since a long file of prices reports only its first rows."""
    columns = [_("Of"), _("What changes"), _("Now"), _("Afterwards")]
    is_cut = len(rows) > MOST_ROWS
    rest = msg("Only the first {count} are shown.", count=MOST_ROWS) if is_cut else None
    table = Table(_("Replaced values"), columns, rows[:MOST_ROWS], rest=rest)
    return [table] if rows else []


def _balances(title: Translatable, changes: Changes, earlier: Changes) -> Table:
    """Leaves out the bank's and the registry's contra books, whose movements the totals show."""
    keys = [key for key in changes.positions if key[0] not in (BANK, REGISTRY)]
    keys.sort(key=lambda key: (not is_fund(key), not is_cash(key[1])))
    rows = []
    for key, (balance, locked) in current_balances(keys[:MOST_ROWS]).items():
        (holder, asset), change = key, changes.balances[key]
        balance, locked = balance + earlier.balances[key], locked + earlier.locks[key]
        sizes = (balance, change, balance + change, changes.locks[key], locked + changes.locks[key])
        name = (is_cash(asset) and OWN_BOOKS.get(holder)) or named_holder(holder, asset)
        rows.append((name, named_asset(asset), *(display_quantity(asset, size) for size in sizes)))
    columns = [_("Account"), _("Asset"), _("Before"), _("Change"), _("Afterwards")]
    columns += [_("Change in locked balance"), _("Locked afterwards")]
    return _table(title, columns, rows, len(keys))._replace(empty=_("No balance changes yet."))


def _obligations(found: Collection[ObligationChanged]) -> Table:
    columns: list[Translatable] = [
        _("Obligation"),
        _("Settlement date"),
        _("Status"),
        _("Seller or payee"),
    ]
    columns += [_("Buyer or payer"), _("Security"), _("Quantity"), _("Amount")]
    rows = (
        (
            *(one.reference, one.settlement_date, label_for(one.status)),
            *(Named.of("participant", party) for party in (one.seller, one.buyer)),
            *(Named.of("product", one.isin), one.quantity, Money(one.amount_minor, one.currency)),
        )
        for one in found
    )
    title = msg("New or changed obligations: {count}", count=len(found))
    return _table(title, columns, rows, len(found))


def _charges(found: Collection[ChargeChanged]) -> Table:
    columns = [_("Participant"), _("Invoice"), _("Kind"), _("Reference"), _("Amount")]
    rows = (
        (
            Named.of("participant", one.participant),
            *(one.invoice, label_for(one.kind), one.reference),
            Money(one.amount_minor, one.currency),
            Money(one.amount_minor - one.paid_minor, one.currency),
        )
        for one in found
    )
    title = msg("New or paid charges: {count}", count=len(found))
    return _table(title, [*columns, _("Unpaid afterwards")], rows, len(found))


def _requests(found: Collection[StatusChanged]) -> Table:
    columns = [_("Reference"), _("Kind"), _("Status"), _("What happens")]
    rows = (
        (
            one.reference,
            KINDS[one.kind].title,
            label_for(KINDS[one.kind].shown_status(one.status)),
            one.note,
        )
        for one in found
    )
    title = msg("Other requests that change: {count}", count=len(found))
    return _table(title, columns, rows, len(found))


def _table(
    title: Translatable,
    columns: Sequence[Translatable],
    rows: Iterable[Sequence[object]],
    count: int,
) -> Table:
    rest: Message | None = None
    if count > MOST_ROWS:
        rest = msg("Showing {shown} of {count}.", shown=MOST_ROWS, count=count)
    return Table(title, columns, list(islice(rows, MOST_ROWS)), rest=rest)
