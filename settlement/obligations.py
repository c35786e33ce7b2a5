"""Creates, amends, splits, hands over and cancels obligations. `cycles` and `gross` settle them."""

from collections.abc import Iterable, Sequence
from copy import copy
from decimal import Decimal
from fractions import Fraction
from itertools import count
from typing import Any

from django.db.models import Sum
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.database import new_row
from core.events import Event
from core.messages import Message, msg
from core.money import MAX_AMOUNT_MINOR, MAX_PRICE, Exact, part_of, to_places
from core.refusals import Invalid, NotAllowed
from depository import bond_pricing
from depository.jobs import Job, try_in_savepoint
from depository.models import Account, Product
from depository.notifications.notices import notify
from depository.recycling import queue
from ledger.balances import PositionKey, free
from ledger.mandates import require_mandate
from settlement import trade_parts
from settlement.funding import follow_main_obligation
from settlement.models import (
    CANCELLED,
    MAIN,
    MARKETS,
    NET_STREAMS,
    REPO,
    UNSETTLED,
    Obligation,
    Total,
)

# Sent with obligations that have just settled or been cancelled. Plain exchange trades that a cycle
# settles are left out, since nothing waits on them and there may be a million.
obligations_ended = Event[[Act, Sequence[Obligation]]]()
# Sent before a participant takes over one side of an obligation.
side_handed_over = Event[[Act, Obligation, str, str]]()


def require_sane_amount(amount_minor: int) -> None:
    if amount_minor > MAX_AMOUNT_MINOR:
        raise Invalid("Quantity times price is too large.", field="quantity")


def require_sane_price(price: Exact, field: str) -> None:
    if price > MAX_PRICE:
        raise Invalid(
            "That gives a price above the limit of {limit}.", field=field, limit=MAX_PRICE
        )


def debited_positions(one: Obligation) -> dict[str, list[PositionKey]]:
    """What each side gives when it settles."""
    return {
        "seller": [(one.seller_account, one.isin)] if one.quantity else [],
        "buyer": [(one.payer, one.currency)] if one.amount_minor else [],
    }


def create(act: Act, reference: str, **terms: Any) -> Obligation:
    """An obligation that the depository derives from something else."""
    price = Decimal(0)
    if terms.setdefault("quantity", 0):
        price = to_places(Fraction(terms["amount_minor"], 100 * terms["quantity"]), 6)
    usual = {"payer": terms["buyer"], "payee": terms["seller"], "traded_at": act.as_of}
    if not terms.get("isin"):
        usual["delivers"] = Obligation.Delivers.NOTHING
    elif parent := terms.get("parent"):
        usual |= {"units_date": parent.units_day, "nominal": parent.nominal}
    elif terms["origin"] in MARKETS:
        product = unit_of_work.get(Product, terms["isin"])
        usual["nominal"] = bond_pricing.nominal_for(product, terms["settlement_date"])
    one = new_row(
        Obligation, reference=_unique_reference(reference), **usual | {"price": price} | terms
    )
    require_mandate(act, [key for side in debited_positions(one).values() for key in side])
    amend(one)
    return one


def amend(one: Obligation, **changes: object) -> None:
    """Change an unsettled obligation. That may make it ready to settle."""
    for name in ("quantity", "price"):
        if changes.get(name, getattr(one, name)) != getattr(one, name):
            changes.setdefault(f"{name}_remainder", "")
    for name, value in changes.items():
        setattr(one, name, value)
    _store(one)
    if one.stream not in NET_STREAMS:
        queue.enqueue(one)


def set_net_amount(one: Obligation, net_minor: int) -> None:
    """Set what the buyer pays once other sums are netted in. Call `amend` afterwards."""
    one.amount_minor, one.seller_pays = abs(net_minor), net_minor < 0
    one.payer, one.payee = (one.seller, one.buyer) if one.seller_pays else (one.buyer, one.seller)


def hand_over(act: Act, one: Obligation, side: str, account: Account) -> None:
    """Put an account, and its participant, in one side's place."""
    require_mandate(
        act,
        [(account.code, one.isin) if side == "seller" else (account.participant_id, one.currency)],
    )
    _reserve_may_fall(one)
    setattr(one, f"{side}_earmark", None)
    if one.earmark and one.earmark.holder == getattr(one, side):
        one.earmark = None
    side_handed_over(act, one, side, account.participant_id)
    setattr(one, side, account.participant_id)
    setattr(one, f"{side}_account", account.code)


def part_reference(whole: Obligation, suffix: str) -> str:
    return f"{whole.reference[:130]}/{suffix}"


def split(
    act: Act, whole: Obligation, quantity: int, suffix: str, *, with_fraction: bool = False
) -> Obligation:
    """Split off a part with its pro rata amount. The rest stays, usually with any fraction."""
    fraction = whole.quantity_remainder if with_fraction else ""
    share = (quantity + Fraction(fraction or 0)) / whole.exact_quantity
    amount_minor = part_of(whole.amount_minor, share, whole.currency)
    part = copy(whole)
    part.pk, part.digest, part.parent, part._state.adding = None, None, whole, True
    part.reference = _unique_reference(part_reference(whole, suffix))
    part.quantity, part.amount_minor, part.quantity_remainder = quantity, amount_minor, fraction
    _store(part)
    trade_parts.add(part)
    whole.quantity -= quantity
    if with_fraction:
        whole.quantity_remainder = ""
    whole.amount_minor -= amount_minor
    _store(whole)
    act.audit(whole.subject, msg("{quantity} split off as {part}", quantity=quantity, part=part))
    return part


def cancel(act: Act, obligations: Iterable[Obligation], why: Message) -> None:
    publish_ended(act, cancel_without_event(act, obligations, why))


def cancel_without_event(
    act: Act, obligations: Iterable[Obligation], why: Message
) -> list[Obligation]:
    """Cancel and notify without sending `obligations_ended`, for a caller that handles what
    follows.
    """
    cancelled = [one for one in obligations if one.status in UNSETTLED]
    for one in cancelled:
        one.status = CANCELLED
        _store(one)
        text = msg("Obligation {reference} is cancelled. {why}", reference=one.reference, why=why)
        act.audit(one.subject, text)
        notify(act, {one.seller, one.buyer} - {CSD}, text, one.link)
    return cancelled


def publish_ended(act: Act, obligations: Sequence[Obligation]) -> None:
    if obligations:
        obligations_ended(act, obligations)


# A failure in what follows a settlement must not undo it, least of all a whole cycle.
follow_settled = Job(
    "follow_settlement",
    _("Following up a settlement"),
    lambda act: Obligation.objects.all(),
    lambda act, one: publish_ended(act, [one]),
)


def publish_settled(act: Act, obligations: Sequence[Obligation]) -> None:
    if obligations and try_in_savepoint(lambda: publish_ended(act, obligations)):
        follow_settled.over(act, list(obligations))


def reserve_references(references: Iterable[str]) -> None:
    """Check in one query whether these references are in use, before deriving obligations."""
    in_use = unit_of_work.cache_for("references in use")
    if missing := {reference for reference in references if reference not in in_use}:
        with unit_of_work.without_flush():
            found = set(
                Obligation.objects.filter(reference__any=missing).values_list(
                    "reference", flat=True
                )
            )
        in_use.update({reference: reference in found for reference in missing})


def _store(one: Obligation) -> None:
    is_new = one._state.adding
    unit_of_work.save(one)
    if one.stream == MAIN:
        follow_main_obligation(one, is_new=is_new)
        _reserve_may_fall(one)
    elif one.stream == REPO and not is_new:  # If it is overdue, it is in the main cycle.
        unit_of_work.invalidate(Total)
        _reserve_may_fall(one)


def _reserve_may_fall(one: Obligation) -> None:
    """Cash that was kept for the main cycle may now pay for a gross obligation."""
    unit_of_work.require_current().grown_positions.update(
        (party, one.currency) for party in (one.payer, one.payee)
    )


def _unique_reference(reference: str) -> str:
    """References are their senders' own, so two derived ones can coincide."""
    in_use = unit_of_work.cache_for("references in use")
    for number in count(1):
        reserve_references([candidate := reference + (f"~{number}" if number > 1 else "")])
        if not in_use[candidate]:
            break
    in_use[candidate] = True
    return candidate


def require_borrowing_need(account: Account, product: Product, quantity: int) -> None:
    """Receipts are not counted, since it may be their failure that calls for the loan."""
    deliveries = Obligation.objects.filter(
        seller=account.participant_id,
        seller_account=account.code,
        isin=product.isin,
        status__in=UNSETTLED,
        locking__gte=0,
    )
    to_deliver = deliveries.aggregate(total=Sum("quantity"))["total"] or 0
    if quantity > (lack := max(0, int(to_deliver) - free(account.code, product.isin))):
        raise NotAllowed(
            "{code} may borrow only what {account} lacks for its deliveries: {lack} (1.1).",
            field="quantity",
            code=account.participant_id,
            account=account.code,
            lack=lack,
        )


def require_none_fallen_due(act: Act) -> None:
    if Obligation.objects.filter(settlement_date__lte=act.day).exists():
        raise NotAllowed("A trade has fallen due.")
