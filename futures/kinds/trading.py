"""Requests that book futures trades, from the exchange or direct, and settlement prices."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, Self

from django.db.models import F, Q, Sum
from django.utils.translation import gettext_lazy as _

from core import bulk_origins, unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.documents import Block, Table
from core.fields import Price, Quantity
from core.messages import Message, Translatable, msg
from core.money import KZT, MAX_AMOUNT_MINOR, MAX_TOTAL, Money, round_half_up
from core.parameters import Parameter
from core.refusals import Invalid, NotAllowed
from depository.anomaly_checks import QuotedPrices, price_anomalies
from depository.fields import ParticipantField
from depository.jobs import request_job
from depository.models import Participant
from depository.requests.bulk import SameDayBulkKind
from depository.requests.declarations import Sender, action, sender
from depository.requests.kinds import CANCELLED, COMPLETED, LAPSED, PENDING, REJECTED, Kind, acts_as
from depository.requests.reviewed import reason_field, reason_note
from futures import prices
from futures.fields import SeriesField
from futures.models import Series, SettlementPrice, Trade

FUTURES = _("Futures")
MAX_CONTRACTS = Parameter(
    "max_futures_contracts", Quantity(_("Maximum contracts in one direct futures trade")), "1000000"
)
MAX_POSITION = Parameter(
    "max_futures_position",
    Quantity(_("Maximum position from direct futures trades")),
    "5000000",
)
PRICE_BAND = Parameter(
    "futures_band_percent",
    Quantity(_("Band around the settlement price for a direct futures trade, %")),
    "50",
)


class FuturesTradeLookups(NamedTuple):
    # Each known reference's content, and each series' latest settlement price.
    known: dict[str, tuple[object, ...]]
    prices: dict[str, Decimal | None]
    # What the rows checked so far add to each position, by series and participant.
    changes: Counter[tuple[str, str]]


def notional_minor(series: Series, contracts: int, price: Decimal) -> Fraction:
    """Margin is a difference of two such sums, so they bound it."""
    contract = series.contract
    return (
        100 * contracts * Fraction(price) * Fraction(contract.tick_value) / Fraction(contract.tick)
    )


def position_and_turnover(series: Series, party: str) -> tuple[int, Decimal]:
    """A member's position, and quantity times price over its trades that are not yet cleared."""
    sums = Trade.objects.filter(Q(buyer=party) | Q(seller=party), series=series.pk).aggregate(
        bought=Sum("quantity", filter=Q(buyer=party), default=0),
        sold=Sum("quantity", filter=Q(seller=party), default=0),
        turnover=Sum(F("quantity") * F("price"), filter=Q(cleared_on=None)),
    )
    return sums["bought"] - sums["sold"], sums["turnover"] or Decimal(0)


def save_series(series: Collection[Series]) -> None:
    Series.objects.bulk_create({one.pk: one for one in series}.values(), ignore_conflicts=True)


class FuturesTradeKind(Kind):
    group = FUTURES

    series = SeriesField()
    quantity = Quantity(_("Contracts"))
    price = Price(_("Price"))
    seller = ParticipantField(_("Seller"))
    buyer = ParticipantField(_("Buyer"))

    def parties(self) -> Collection[str]:
        return [self.seller.code, self.buyer.code]

    def summary(self) -> Message:
        return msg(
            "{seller} sells {quantity} of {series} to {buyer} at {price}",
            seller=self.seller.code,
            buyer=self.buyer.code,
            series=self.series,
            quantity=self.quantity,
            price=self.price,
        )

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        worth = round_half_up(notional_minor(self.series, self.quantity, self.price), KZT)
        return [(_("Value of the contracts"), Money(worth, KZT))]

    def preview_details(self, act: Act) -> Sequence[Block]:
        """No balance moves until the close, so its signer sees the positions instead."""
        rows = [
            (side.code, held := self.position_and_turnover_of(side.code)[0], change, held + change)
            for side, change in self.sides()
            if act.actor.party in (CSD, side.code)
        ]
        columns = [_("Participant"), _("Before"), _("Change"), _("Afterwards")]
        return [Table(_("Positions"), columns, rows)]

    def validate(self) -> None:
        contract = self.series.contract
        if self.price % contract.tick:
            raise Invalid(
                "The price must be a multiple of the tick, {tick} (Annex).",
                field="price",
                tick=contract.tick,
            )
        if self.seller == self.buyer:
            raise Invalid("The seller and the buyer must differ.", field="buyer")
        self.require_bookable(self.price)

    def require_bookable(self, price: Decimal | None) -> None:
        if price and notional_minor(self.series, self.quantity, price) > MAX_AMOUNT_MINOR:
            raise Invalid("Quantity times price is too large.", field="quantity")

    def require_trading(self, act: Act, moment: datetime) -> None:
        series, day = self.series, moment.date()
        is_over = series.expired or moment >= act.calendar.deadline(series.last_day, Time.CLOSE)
        if day < series.first_day or is_over or not act.calendar.is_business_day(day):
            raise NotAllowed(
                "{series} trades on business days from {first} to {last} (clauses 5 to 8).",
                field="series",
                series=series,
                first=series.first_day,
                last=series.last_day,
            )

    def sides(self) -> list[tuple[Participant, int]]:
        """Each side, with the change in its position."""
        return [(self.seller, -self.quantity), (self.buyer, self.quantity)]

    def position_and_turnover_of(self, party: str) -> tuple[int, Decimal]:
        return unit_of_work.get_or_compute(
            Trade, (self.series.pk, party), lambda: position_and_turnover(self.series, party)
        )

    def require_may_trade(self, side: Participant, change: int, unbooked: int = 0) -> None:
        """An opposite trade only ends obligations (clause 16), so a suspension allows it."""
        if side.status != Participant.SUSPENDED:
            side.require_active()
            return
        position = self.position_and_turnover_of(side.code)[0] + unbooked
        if position * change >= 0 or abs(change) > abs(position):
            raise NotAllowed(
                "{participant} is suspended, and can only reduce its position (clause 16).",
                participant=side.code,
            )

    def trade(self, reference: str, at: datetime) -> Trade:
        terms = {
            name: getattr(self, name) for name in ("series", "quantity", "price", "seller", "buyer")
        }
        return Trade(reference=reference, at=at, **terms)


class ExchangeTrade(SameDayBulkKind[FuturesTradeLookups], FuturesTradeKind):
    name = "futures_trades"
    title = _("Futures trade from the exchange")
    senders = Sender.STAFF | Sender.EXCHANGE
    has_reference = True
    sets_last_price = False

    def last_quoted(self, act: Act) -> QuotedPrices:
        return QuotedPrices(prices.current_price(act, self.series))

    def quoted(self) -> tuple[object, QuotedPrices]:
        return self.series.pk, QuotedPrices(self.price)

    def derived_from(self) -> tuple[object, ...]:
        contract = self.series.contract
        return *super().derived_from(), contract.code, contract.tick, contract.tick_value

    @classmethod
    def row_context(cls, act: Act, rows: Sequence[Self]) -> FuturesTradeLookups:
        known = Trade.objects.filter(reference__any=[row.reference for row in rows])
        columns = ("reference", "series", "quantity", "price", "seller", "buyer")
        latest = {one.pk: prices.current_price(act, one) for one in {row.series for row in rows}}
        return FuturesTradeLookups(
            {row[0]: row[1:] for row in known.values_list(*columns)}, latest, Counter()
        )

    def check_row(self, act: Act, row_context: FuturesTradeLookups) -> bool:
        content = (self.series.code, self.quantity, self.price, self.seller.code, self.buyer.code)
        if self.reference in row_context.known:
            if row_context.known[self.reference] == content:
                return False
            raise self.reference_reused()
        self.require_bookable(row_context.prices.get(self.series.pk))
        self.require_trading(act, self.at)
        for side, change in self.sides():
            self.require_may_trade(side, change, row_context.changes[self.series.pk, side.code])
        for side, change in self.sides():
            row_context.changes[self.series.pk, side.code] += change
        row_context.known[self.reference] = content
        return True

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        save_series([row.series for row in rows])
        trades = (row.trade(row.reference, row.at) for row in rows)
        with bulk_origins.record_origin(act, Trade):
            Trade.objects.bulk_create(trades, batch_size=2000)


class DirectTrade(FuturesTradeKind):
    name = "futures_deals"
    title = _("Direct futures trade")
    guidance = _("One side proposes it, and the other confirms before today's close (clause 9-4).")
    allowed_while_suspended = True

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        members = Participant.objects.filter(roles__contains=["member"])
        return dict.fromkeys(("seller", "buyer"), members.values_list("pk", flat=True))

    @classmethod
    def is_offered_to(cls, act: Act) -> bool:
        return acts_as(act, "member")

    def owner(self) -> str:
        return self.seller.code

    def may_be_sent_by(self, participant: str) -> bool:
        return participant in self.parties()

    def counterparty(self) -> Collection[str]:
        return set(self.parties()) - {self.request.sender}

    def due(self, act: Act) -> datetime:
        day = self.at.date()
        if self.at < act.calendar.at(day, Time.CLOSE):
            return act.calendar.deadline(day, Time.CLOSE)
        return act.calendar.next_business_day_deadline(day, Time.CLOSE)

    def check(self, act: Act) -> None:
        self.require_trading(act, act.as_of)
        if self.quantity > (limit := MAX_CONTRACTS.on(act.day)):
            raise NotAllowed("The maximum is {limit}.", field="quantity", limit=limit)
        latest = prices.current_price(act, self.series)
        self.require_bookable(latest)
        if not all("member" in side.roles for side in (self.seller, self.buyer)):
            raise NotAllowed("Both sides must be members of the exchange.")
        if latest and abs(self.price - latest) * 100 > latest * (band := PRICE_BAND.on(act.day)):
            raise NotAllowed(
                "The price is more than {band}% away from the latest settlement price, {price}.",
                field="price",
                band=band,
                price=latest,
            )
        for side, change in self.sides():
            # The other side's position is checked when it confirms, or previews would disclose it.
            if side.code in (self.sender_party(act), act.actor.party):
                self.require_may_trade(side, change)
                self._require_room(act, side.code, change)
            elif side.status != Participant.SUSPENDED:
                side.require_active()

    def _require_room(self, act: Act, party: str, change: int) -> None:
        """Two members alone agree these trades, but everyone's clearing must bear their sum."""
        position, turnover = self.position_and_turnover_of(party)
        if abs(position + change) > max(limit := MAX_POSITION.on(act.day), abs(position)):
            raise NotAllowed(
                "This trade would take a party's position beyond {limit} "
                "{limit:contract|contracts}.",
                field="quantity",
                limit=limit,
            )
        # Trades that offset each other leave no position, but their margin still adds up.
        if notional_minor(self.series, 1, turnover + self.quantity * self.price) > MAX_AMOUNT_MINOR:
            raise Invalid("The total is too large.", field="quantity")

    def anomalies(self, act: Act) -> Iterable[Message]:
        return price_anomalies(self.price, prices.current_price(act, self.series))

    @action(
        _("Confirm"),
        by=counterparty,
        until=due,
        rule="clause 9-4",
        awaited=True,
        preview_details=FuturesTradeKind.preview_details,
    )
    def confirm(self, act: Act) -> None:
        self.check(act)
        save_series([self.series])
        self.trade(self.request.key, act.at).save()
        self.set_status(act, COMPLETED)

    @action(_("Reject"), by=counterparty, reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self.set_status(act, REJECTED, reason_note(reason))

    @action(_("Cancel"), by=sender)
    def cancel(self, act: Act) -> None:
        self.set_status(act, CANCELLED)

    def lapse_if_late(self, act: Act) -> None:
        if act.as_of >= self.due(act):
            self.set_status(act, LAPSED, msg("It was not confirmed in time."))


lapse = request_job(
    "lapse_futures_deal",
    _("Lapsing a request"),
    lambda act: DirectTrade.stored(PENDING),
    DirectTrade.lapse_if_late,
)


class NewSettlementPrice(SameDayBulkKind):
    name = "futures_prices"
    title = _("Futures settlement price")
    guidance = _(
        "The day's latest price is used at the close. It need not be a multiple of the tick."
    )
    group = FUTURES
    senders = Sender.STAFF | Sender.EXCHANGE

    series = SeriesField()
    price = Price(_("Price"))

    def current_values(self, act: Act) -> Mapping[str, object]:
        return {"price": prices.current_price(act, self.series)}

    def last_quoted(self, act: Act) -> QuotedPrices:
        return QuotedPrices(prices.current_price(act, self.series))

    def quoted(self) -> tuple[object, QuotedPrices]:
        return self.series.pk, QuotedPrices(self.price)

    def check_row(self, act: Act, row_context: None) -> bool:
        require_sane_price(self.series, self.price)
        # A stored series can outlive its last day, if it is still waiting for its price.
        is_stored = not self.series._state.adding
        is_within_days = self.series.first_day <= self.at.date() <= self.series.last_day
        if self.series.expired or not (is_stored or is_within_days):
            raise NotAllowed("{series} is not trading.", field="series", series=self.series)
        prices.require_usable(act, self.series, self.at)
        return True

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        save_series([row.series for row in rows])
        sent = (SettlementPrice(series=r.series, day=r.at.date(), price=r.price) for r in rows)
        with bulk_origins.record_origin(act, SettlementPrice):
            SettlementPrice.objects.bulk_create(sent)


def require_sane_price(series: Series, price: Decimal) -> None:
    """Refuse a price that would overflow the books, before it reaches the close."""
    traded = series.trades.aggregate(total=Sum("quantity"))["total"] or 1
    if notional_minor(series, traded, price) > MAX_TOTAL:
        raise Invalid(
            "The price of {isin} gives an amount that is too large. Correct the price.",
            field="price",
            isin=series,
        )
