"""Requests by which the exchange or staff load prices and exchange rates."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Self

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.events import Event
from core.fields import Price
from core.messages import Message, msg
from core.money import KZT, MAX_TOTAL, value_minor
from core.refusals import Invalid
from depository.anomaly_checks import QuotedPrices
from depository.fields import Currency, ProductField
from depository.models import Quote, Rate
from depository.models.splits import storable_price
from depository.requests.bulk import SameDayBulkKind
from depository.requests.declarations import Sender
from depository.requests.reviewed import MARKET
from ledger.balances import PositionKey, free_balances
from ledger.models import REGISTRY

# These ISINs have new quotes.
prices_arrived = Event[[Act, set[str]]]()


class NewQuote(SameDayBulkKind[Counter[PositionKey]]):
    name = "prices"
    title = _("Price")
    guidance = _("This replaces the security's bid, ask and last price.")
    group = MARKET
    senders = Sender.STAFF | Sender.EXCHANGE

    product = ProductField()
    bid = Price(_("Bid")).optional()
    ask = Price(_("Ask")).optional()
    last = Price(_("Last price")).optional()

    def signing_summary(self) -> Message:
        """Any of the three may be missing, so each is named."""
        prices = [
            msg("{side}: {text}", side=field.label, text=value)
            for field, value in self.filled()
            if isinstance(field, Price)
        ]
        return msg("{values}", values=[self.product, *prices])

    def current_values(self, act: Act) -> Mapping[str, object]:
        quote = self.product.prices_at(act.as_of)
        prices = {name: quote and getattr(quote, name) for name in ("bid", "ask", "last")}
        return {name: price and storable_price(price) for name, price in prices.items()}

    def last_quoted(self, act: Act) -> QuotedPrices:
        last, quote = self.product.last_trade_at(act.as_of), self.product.prices_at(act.as_of)
        return QuotedPrices(last[0] if last else None, *((quote.bid, quote.ask) if quote else ()))

    def quoted(self) -> tuple[object, QuotedPrices]:
        return self.product.isin, QuotedPrices(self.last, self.bid, self.ask)

    @classmethod
    def row_context(cls, act: Act, rows: Sequence[Self]) -> Counter[PositionKey]:
        return free_balances({(REGISTRY, row.product.isin) for row in rows})

    def check_row(self, act: Act, row_context: Counter[PositionKey]) -> bool:
        lodged = -row_context[REGISTRY, self.product.isin]
        for column in ("bid", "ask", "last"):
            if value_minor(lodged, getattr(self, column) or 0, self.product.currency) > MAX_TOTAL:
                raise Invalid(
                    "The price of {isin} gives an amount that is too large. Correct the price.",
                    field=column,
                    isin=self.product.isin,
                )
        return True

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        quotes = (
            Quote(product=r.product, at=r.at, bid=r.bid, ask=r.ask, last=r.last) for r in rows
        )
        Quote.objects.bulk_create(quotes, batch_size=2000)
        prices_arrived(act, {row.product.isin for row in rows})


class NewRate(SameDayBulkKind):
    name = "rates"
    title = _("Exchange rate")
    group = MARKET
    senders = Sender.STAFF | Sender.EXCHANGE

    currency = Currency()
    rate = Price(_("KZT for one unit"), currency="KZT")

    def current_values(self, act: Act) -> Mapping[str, object]:
        return {"rate": Rate.all_at(act.as_of).get(self.currency)}

    def last_quoted(self, act: Act) -> QuotedPrices:
        return QuotedPrices(Rate.all_at(act.as_of).get(self.currency))

    def quoted(self) -> tuple[object, QuotedPrices]:
        return self.currency, QuotedPrices(self.rate)

    def validate(self) -> None:
        if self.currency == KZT and self.rate != 1:
            raise Invalid("The tenge's own rate is always 1.", field="rate")

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        rates = (Rate(currency=row.currency, at=row.at, rate=row.rate) for row in rows)
        Rate.objects.bulk_create(rates, batch_size=2000)
