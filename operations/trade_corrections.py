"""Cancels or corrects an unsettled trade, and updates its fails, claims, give-ups and currency legs
(CSD Procedures 5.1.10).
"""

from collections.abc import Callable, Sequence
from copy import copy
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.documents import Table
from core.messages import Message, Translatable, label_for, msg
from core.money import Money, round_half_up, to_minor, unit_minor, value_minor
from core.refusals import NotAllowed
from depository import bond_pricing
from depository.models import Account, Participant, Product
from depository.notifications.notices import notify
from depository.requests.kinds import COMPLETED, LAPSED
from fails import knock_on
from fails.fills import order_filled_by, parts_of
from fails.models import BUYER, ESCALATED, OPEN, SELLER, Fail, MarketOrder
from settlement import claim_changes, claims, multicurrency, obligations, trade_parts
from settlement.kinds.give_ups import GiveUp
from settlement.models import (
    BOOK_BUILDING,
    BROKER,
    CANCELLED,
    CONVERSION_IN,
    EXCHANGE,
    MARKETS,
    PENDING,
    PRIMARY,
    REPLACEMENT,
    SETTLED,
    UNSETTLED,
    GiveUpOffer,
    Obligation,
)

CASH_PARTY = {SELLER: "payee", BUYER: "payer"}


class TradeTerms(NamedTuple):
    seller: str
    seller_account: str
    buyer: str
    buyer_account: str
    quantity: int
    price: Decimal
    amount_minor: int
    settlement_date: date

    @classmethod
    def of(cls, one: Obligation) -> "TradeTerms":
        return cls._make(getattr(one, name) for name in cls._fields)

    def shown(self, currency: str, sees: Callable[[str], bool]) -> dict[Translatable, object]:
        """The terms by label. An account is shown only to its own side."""
        return {
            _("Seller"): self.seller,
            _("Seller's account"): self.seller_account if sees(self.seller) else "",
            _("Buyer"): self.buyer,
            _("Buyer's account"): self.buyer_account if sees(self.buyer) else "",
            _("Quantity"): self.quantity,
            _("Price"): self.price.normalize(),
            _("Amount"): Money(self.amount_minor, currency),
            _("Settlement date"): self.settlement_date,
        }


def amount_for(trade: Obligation, quantity: int, price: Decimal, due: date) -> int:
    """The settlement amount for a correction that does not state one."""
    product = unit_of_work.get(Product, trade.isin)
    if not (product.bond and trade.amount_minor):
        return _scaled_amount(trade, quantity, price)
    with_coupon, priced_for = claims.is_cum_coupon(trade), trade.priced_for or due
    day, nominal = claims.pricing_after_correction(trade, due)
    keeps_coupon = with_coupon and day == priced_for
    each = bond_pricing.unit_value(product, price, day, nominal, with_coupon=keeps_coupon)
    if (quantity, price) != (trade.quantity, trade.price):
        return value_minor(quantity, each, trade.currency)
    # Only the accrued interest changes, even in an amount that the exchange sent.
    was = bond_pricing.unit_value(
        product, price, priced_for, trade.nominal, with_coupon=with_coupon
    )
    now, before = (value_minor(quantity, one, trade.currency) for one in (each, was))
    return max(0, trade.amount_minor + now - before)


def _scaled_amount(trade: Obligation, quantity: int, price: Decimal) -> int:
    """The amount for a new quantity or price.

    An amount that is not quantity times price, as for a bond or a delivery free of payment, is
    scaled in proportion.
    """
    if (quantity, price) == (trade.quantity, trade.price):
        return trade.amount_minor
    # An unchanged figure keeps its exact value from before a split rounded it.
    units = trade.exact_quantity if quantity == trade.quantity else Fraction(quantity)
    each = trade.exact_price if price == trade.price else Fraction(price)
    # The amount of a part that was split off may differ by one minor unit.
    plain_minor = to_minor(trade.exact_quantity * trade.exact_price, trade.currency)
    is_plain = abs(trade.amount_minor - plain_minor) <= unit_minor(trade.currency)
    if is_plain and trade.amount_minor:
        return to_minor(units * each, trade.currency)
    scale = each / trade.exact_price if trade.exact_price else 1
    return round_half_up(trade.amount_minor * units / trade.exact_quantity * scale, trade.currency)


def comparison_table(
    title: Translatable,
    old: TradeTerms,
    new: TradeTerms,
    currency: str,
    sees: Callable[[str], bool],
) -> Table:
    before, after = old.shown(currency, sees), new.shown(currency, sees)
    # All as text, or the numbers would line up apart from the rest of their column.
    rows = [
        (term, msg("{text}", text=before[term]), msg("{text}", text=after[term]))
        for term in before
        if before[term] or after[term]
    ]
    return Table(title, [_("Term"), _("Before"), _("After")], rows)


def unsettled_parts(trade: Obligation) -> list[Obligation]:
    return [part for part in parts_of(trade) if part.status in UNSETTLED]


def knock_on_fails(trades: Sequence[Obligation]) -> list[Fail]:
    return knock_on.downstream(Fail.objects.filter(obligation__in=trades))


def require_trade(one: Obligation) -> None:
    if one.origin in MARKETS:
        return
    if one.origin in multicurrency.CONVERSIONS:
        raise NotAllowed(
            "This is the currency leg of a trade. Name {reference} instead.",
            field="obligation",
            reference=one.parent,
        )
    if one.origin in (REPLACEMENT, BROKER):
        raise NotAllowed(
            "This is part of a buy-in or close-out. Decide its fail instead.", field="obligation"
        )
    raise NotAllowed("This is a repo's leg. Change or annul the repo instead.", field="obligation")


def require_cancellable(trade: Obligation) -> None:
    require_trade(trade)
    if not unsettled_parts(trade):
        raise NotAllowed("The obligation is {status}.", status=label_for(trade.status))


def require_correctable(trade: Obligation) -> None:
    require_trade(trade)
    if trade.status not in UNSETTLED:
        raise NotAllowed("The obligation is {status}.", status=label_for(trade.status))
    if trade.is_payment:
        raise NotAllowed("This is a refund of what was paid, and cannot be corrected.")
    if not trade.quantity:
        raise NotAllowed(
            "A corporate action has left it nothing to deliver. It can only be cancelled."
        )
    if trade.request_id or _is_uploaded(trade):
        raise NotAllowed(
            "Its parties agreed these terms, by their instructions or in an offering. It can "
            "only be cancelled (5.3.2)."
        )
    if (
        order := order_filled_by(trade)
        or MarketOrder.objects.filter(fail__obligation=trade).first()
    ):
        raise NotAllowed(
            "The broker's order for {reference} depends on this trade. Cancel the trade, and link "
            "the right one.",
            reference=order.fail.obligation,
        )


def require_valid_terms(trade: Obligation, new: TradeTerms) -> None:
    for side, cash_party in CASH_PARTY.items():
        if getattr(new, side) == (party := getattr(trade, side)):
            continue
        column = f"{side}_account"
        if getattr(trade, cash_party) != party:
            raise NotAllowed(
                "{participant} settles it through its agent. Name another of its own accounts.",
                field=column,
                participant=party,
            )
        taken_up = GiveUpOffer.objects.filter(
            obligation__in=trade_parts.all_parts(trade), side=side, status=COMPLETED
        )
        if any(GiveUp.of_record(offer).taker() == party for offer in taken_up):
            raise NotAllowed(
                "{participant} has taken this side up, which cannot be undone (5.2.6).",
                field=column,
                participant=party,
            )
        unit_of_work.get(Participant, getattr(new, side)).require_active()
    paid = trade.children.filter(origin=CONVERSION_IN, status=SETTLED)
    if new.amount_minor != trade.amount_minor:
        if paid.exists():
            raise NotAllowed(
                "The buyer has paid its agent, so the amount cannot change. Cancelling the trade "
                "refunds it."
            )
        for terms in multicurrency.terms_of(trade).values():
            obligations.require_sane_amount(int(new.amount_minor * terms.rate))


def lineage(trade: Obligation) -> list[Obligation]:
    """The trade, followed by the trades from which it was split off."""
    line = [trade]
    while line[-1].origin == EXCHANGE and (parent := line[-1].parent):
        line.append(parent)
    return line


def cancel(act: Act, trade: Obligation, why: Message) -> None:
    parts = unsettled_parts(trade)
    _lapse_offers(act, parts, msg("Its trade is cancelled."))
    if fails := list(Fail.objects.filter(obligation__in=parts)):
        knock_on.end_fails(act, fails, CANCELLED, why)
    obligations.cancel(act, unit_of_work.load(Obligation, [one.pk for one in parts]).values(), why)


def correct(act: Act, trade: Obligation, new: TradeTerms, reason: str) -> None:
    old, waiting = TradeTerms.of(trade), knock_on_fails([trade])
    _lapse_offers(
        act, trade_parts.all_parts(trade), msg("The trade's terms are corrected. Offer it again.")
    )
    _reopen_fails(trade, old, new)
    trade, legs = unit_of_work.get(Obligation, trade.pk), multicurrency.terms_of(trade)
    for side, cash_party in CASH_PARTY.items():
        account = unit_of_work.get(Account, getattr(new, f"{side}_account"))
        if account.code != getattr(old, f"{side}_account"):
            obligations.hand_over(act, trade, side, account)
        if account.participant_id != getattr(old, side):
            setattr(trade, cash_party, account.participant_id)
    was = copy(trade)
    obligations.amend(
        trade, status=PENDING, quantity=new.quantity, price=new.price, amount_minor=new.amount_minor
    )
    if new.quantity != old.quantity:
        claim_changes.follow_quantity(act, was, trade)
    if legs and new.amount_minor != old.amount_minor:
        multicurrency.sync_legs(act, trade, legs)
    if new.settlement_date != old.settlement_date:
        trade.date_is_stated = True
        multicurrency.reschedule(trade, new.settlement_date)

    act.audit(trade.subject, _correction_notice(trade, old, new, reason, ""))
    for party in sorted({old.seller, old.buyer, new.seller, new.buyer}):
        link = trade.link if party in (new.seller, new.buyer) else None
        notify(act, [party], _correction_notice(trade, old, new, reason, party), link)
    for fail in waiting:
        text = msg(
            "An obligation that {reference} waits for is corrected. The next cycle reassesses the "
            "fail.",
            reference=fail.obligation,
        )
        notify(act, [fail.participant], text, fail.link)


def _is_uploaded(trade: Obligation) -> bool:
    """Whether this is an uploaded primary trade, whose reference begins with its sender's code."""
    sender, slash, _rest = trade.reference.partition("/")
    is_primary = trade.origin in (BOOK_BUILDING, PRIMARY)
    return is_primary and bool(slash) and Participant.objects.filter(pk=sender).exists()


def _lapse_offers(act: Act, trades: Sequence[Obligation], why: Message) -> None:
    for offer in GiveUpOffer.objects.filter(obligation__in=trades, status=PENDING).order_by("pk"):
        unit_of_work.identity_map(offer).workflow.abandon(act, LAPSED, why)


def _reopen_fails(trade: Obligation, old: TradeTerms, new: TradeTerms) -> None:
    """Reopen the fails, and delete those that rested on a wrong date or a wrong party."""
    if not (fails := trade.fails.all()):
        return
    is_moved = new.settlement_date != old.settlement_date
    void = [side for side in CASH_PARTY if is_moved or getattr(old, side) != getattr(new, side)]
    fails.filter(side__in=void).delete()
    fails.filter(status=ESCALATED).update(status=OPEN, withdrawn_at=None, undecided_since=None)


def _correction_notice(
    trade: Obligation, old: TradeTerms, new: TradeTerms, reason: str, reader: str
) -> Message:
    def side(party: str, account: str) -> object:
        # Wrapped, since a page would take a bare code for a participant's.
        return msg("{values}", values=[account]) if reader == party else party

    def described(terms: TradeTerms) -> Message:
        return msg(
            "{quantity} at {price} for {money}, from {seller} to {buyer}, due {day}",
            quantity=terms.quantity,
            price=terms.price,
            money=Money(terms.amount_minor, trade.currency),
            seller=side(terms.seller, terms.seller_account),
            buyer=side(terms.buyer, terms.buyer_account),
            day=terms.settlement_date,
        )

    return msg(
        "Obligation {reference} is corrected. Before: {old}. Now: {new}. Reason: {reason}",
        reference=trade.reference,
        old=described(old),
        new=described(new),
        reason=reason,
    )
