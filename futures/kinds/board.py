"""Requests by which staff record the exchange board's decisions on series and contracts (KASE
futures specification, clauses 3 and 18 to 20).
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date

from django.db.models import F
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.documents import Block, Facts
from core.fields import Code, Date, Flag, Price, Quantity, Text
from core.messages import Message, Translatable, msg
from core.refusals import Invalid, NotAllowed
from depository.anomaly_checks import price_anomalies
from depository.notifications.notices import announce
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, LAPSED, PENDING, Kind
from futures import clearing, listing, prices
from futures.fields import SeriesField
from futures.kinds.trading import FUTURES, DirectTrade, require_sane_price, save_series
from futures.models import Contract, Trade


class BoardDecision(Kind):
    name = "futures_decisions"
    title = _("Board decision on a series")
    guidance = _(
        "It applies to the open positions from the moment it is countersigned (clause 20)."
    )
    group = FUTURES
    senders = Sender.STAFF
    supervised = True

    series = SeriesField()
    last_day = Date(_("New last day")).optional()
    execution_day = Date(_("New execution day")).optional()
    price = Price(_("Settlement price")).optional()
    replaces_last = Flag(
        _("It replaces the last cleared price"),
        hint=_(
            "The difference is then paid at once. Otherwise it is today's price, or the final "
            "one if the execution day has come."
        ),
    ).optional(False)
    reason = Text(_("Reason"))

    def validate(self) -> None:
        if not (self.last_day or self.execution_day or self.price):
            raise Invalid("Fill in at least one change.")
        if self.price:
            require_sane_price(self.series, self.price)

    def check(self, act: Act) -> None:
        series = self.series
        for field in ("last_day", "execution_day"):
            if day := getattr(self, field):
                if day < series.first_day:
                    raise NotAllowed(
                        "The series opens on {day}.", field=field, day=series.first_day
                    )
                if not act.calendar.is_business_day(day):
                    raise NotAllowed("That is not a business day.", field=field)
        corrects = self.price and self.replaces_last
        if series.expired and (self.last_day or self.execution_day or not corrects):
            raise NotAllowed("{series} has been executed (clause 15).", series=series)
        if corrects and not series.cleared_on:
            raise NotAllowed("{series} has never been cleared.", series=series)
        moved_to = self.execution_day or self.last_day
        is_final = act.day >= (moved_to or series.execution_day)
        if (
            moved_to
            and moved_to < act.day
            and not (self.price or prices.price_on(series, moved_to))
        ):
            raise NotAllowed(
                "{series} has no settlement price for {day}. Give the final price.",
                field="price",
                series=series,
                day=moved_to,
            )
        if self.price and not (corrects or is_final):
            prices.require_clearing_ahead(act, act.as_of)
        if self.execution_day and self.execution_day < (self.last_day or series.last_day):
            raise NotAllowed("Execution cannot come before the last day.", field="execution_day")

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        return [(_("Date"), self._day_of_price(act))] if self.price else []

    def anomalies(self, act: Act) -> Iterable[Message]:
        return price_anomalies(self.price, prices.current_price(act, self.series))

    def _day_of_price(self, act: Act) -> date:
        day = self.series.cleared_on if self.replaces_last else None
        return min(day or act.day, self.series.execution_day)

    def preview_details(self, act: Act) -> Sequence[Block]:
        series = self.series
        facts = [
            (_("Last day"), series.last_day),
            (_("Execution day"), series.execution_day),
            (_("Last cleared price"), series.cleared_price),
        ]
        return [Facts(_("Current terms"), facts)]

    def start(self, act: Act) -> None:
        series = self.series
        save_series([series])
        if self.last_day or self.execution_day:
            series.last_day = self.last_day or series.last_day
            series.execution_day = self.execution_day or series.last_day
            series.moved_by_board = True
            series.save()
        if self.price:
            series.prices.create(day=self._day_of_price(act), price=self.price, by_board=True)
            if self.replaces_last:
                clearing.correct_price(act, series, self.price)
        announce(
            act,
            msg("The board has changed {series}: {reason}", series=series, reason=self.reason),
            series.link,
        )
        self.set_status(act, COMPLETED)


class ContractChange(Kind):
    name = "futures_contracts"
    title = _("Futures contract")
    guidance = _("Adds a contract, or changes one that has no trades in a live series.")
    group = FUTURES
    senders = Sender.STAFF
    supervised = True

    code = Code(_("Code"))
    underlying = Text(_("Underlying"))
    lot = Quantity(_("Lot"))
    tick = Price(_("Tick"))
    tick_value = Price(_("Tick value, KZT"))
    monthly = Flag(_("Has monthly series")).optional(False)

    def current_values(self, act: Act) -> Mapping[str, object]:
        present = Contract.objects.filter(code=self.code)
        names = ("underlying", "lot", "tick", "tick_value")
        return present.values(*names, monthly=F("has_monthly_series")).first() or {}

    def validate(self) -> None:
        if not listing.CODE.fullmatch(f"{self.code}-3.27"):
            raise Invalid("Use one to four Latin letters.", field="code")

    def check(self, act: Act) -> None:
        if Trade.objects.filter(series__contract=self.code, series__expired=False).exists():
            raise NotAllowed("This contract has trades in a live series.", field="code")

    def start(self, act: Act) -> None:
        for deal in DirectTrade.in_status(PENDING, series__startswith=f"{self.code}-"):
            deal.abandon(
                act, LAPSED, msg("The futures contract has changed since this trade was proposed.")
            )
        terms = {name: getattr(self, name) for name in ("underlying", "lot", "tick", "tick_value")}
        Contract.objects.update_or_create(
            code=self.code, defaults={**terms, "has_monthly_series": self.monthly}
        )
        listing.list_series(act)
        self.set_status(act, COMPLETED)
