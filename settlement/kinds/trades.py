"""Trade capture: checks reported trades and books them as obligations (Procedures 4.1.1, 5.3.2)."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext
from datetime import date, datetime
from functools import cached_property
from hashlib import blake2b
from typing import NamedTuple, Self

from django.utils.translation import gettext_lazy as _

from core import bulk_origins, effects, unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.database import new_row
from core.documents import Link
from core.fields import Amount, Choice, Date, Flag, Price, Quantity
from core.messages import Message, Translatable, msg
from core.models import DeclaredDay, load_calendar
from core.money import Money, value_minor
from core.refusals import Forbidden, Invalid, NotAllowed, TooLate
from depository import bond_pricing
from depository.fields import AccountField, Currency, ProductField
from depository.models import Account, Participant
from depository.models.splits import splits_of
from depository.notifications import notices
from depository.recycling import queue
from depository.requests.bulk import BulkKind
from depository.requests.debits import Debit, DebitRight, cash_debit, securities_debit
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, acts_as
from depository.requests.permissions import figures_withheld
from depository.requests.reviewed import ACTIVE, SETTLEMENT
from ledger.balances import PositionKey
from ledger.journal import Move
from settlement import claims, multicurrency, obligations, on_split, suspension
from settlement.kinds.offerings import Offering
from settlement.models import (
    BOOK_BUILDING,
    CONVERSION_IN,
    CONVERSION_OUT,
    EXCHANGE,
    GROSS,
    MAIN,
    MARKETS,
    OTHER,
    PRIMARY,
    CurrencyAgreement,
    CurrencyEligibility,
    Obligation,
)
from settlement.settlement_dates import SETTLEMENT_DAYS

ALTERNATIVE = _("Only under a multicurrency agreement.")


class TradeLookups(NamedTuple):
    # An uploader's references get a prefix, to keep them apart from the exchange's.
    prefix: str
    # The uploader's offerings, or None if the sender is not an approved uploader.
    offerings: list[Offering] | None
    digests: dict[str, int | None]
    due_dates: dict[date, date]
    # What the rows so far give to suspended participants.
    allowed_while_suspended: Counter[PositionKey]


class TradeCapture(BulkKind[TradeLookups]):
    name = "trades"
    title = _("Trade")
    guidance = _(
        "Due two settlement days after the trade date. Exchange trades settle net, off-market ones "
        "gross. An approved uploader may send book-building and primary-market trades, within "
        "its offerings (5.3.2)."
    )
    group = SETTLEMENT
    senders = Sender.STAFF | Sender.EXCHANGE | Sender.PARTICIPANT
    has_reference = True

    product = ProductField()
    quantity = Quantity(_("Quantity"))
    price = Price(_("Price"))
    seller_account = AccountField(_("Seller's account"))
    buyer_account = AccountField(_("Buyer's account"))
    amount_minor = Amount(
        _("Amount"), hint=_("Empty means quantity times price, with a bond's accrued interest.")
    ).optional()
    market = Choice(_("Market"), MARKETS).optional(EXCHANGE)
    settlement_date = Date(_("Settlement date"), hint=_("For the market “other” only.")).optional()
    free_of_payment = Flag(_("Free of payment"), hint=_("Off-market only.")).optional(False)
    seller_currency = Currency(_("Seller's alternative currency"), hint=ALTERNATIVE).optional("")
    buyer_currency = Currency(_("Buyer's alternative currency"), hint=ALTERNATIVE).optional("")
    trade_date = Date(_("Trade date"), hint=_("Only if it was made before today.")).optional()

    # The obligation's columns, once `check_row` has passed the row.
    row: tuple[object, ...]
    offering: Offering | None = None
    ROW_COLUMNS = (
        *("reference", "digest", "origin", "stream", "seller", "buyer", "payee", "payer"),
        *("seller_account", "buyer_account", "isin", "quantity", "price", "currency"),
        *("date_is_stated", "amount_minor", "nominal", "traded_at", "settlement_date"),
    )

    @classmethod
    def is_offered_to(cls, act: Act) -> bool:
        return acts_as(act, "uploader")

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        return {} if act.actor.is_staff else {"market": (BOOK_BUILDING, PRIMARY)}

    @classmethod
    def shown_status(cls, status: str) -> str:
        """Its request is complete once the trade is on the books, long before that settles."""
        return "booked" if status == COMPLETED else status

    def may_be_sent_by(self, participant: str) -> bool:
        return True  # `check_row` asks for the uploader's offering.

    def validate(self) -> None:
        if self.seller_account.code == self.buyer_account.code:
            raise Invalid("The two accounts must differ.", field="buyer_account")
        if self.free_of_payment and self.market == EXCHANGE:
            raise Invalid("An exchange trade is always against payment.", field="free_of_payment")
        if (self.seller_currency or self.buyer_currency) and self.market != EXCHANGE:
            raise Invalid("Only an exchange trade can use an alternative currency.", field="market")
        obligations.require_sane_amount(
            value_minor(self.quantity, self.price, self.product.currency)
        )

    @staticmethod
    def prefix_of(sender: str) -> str:
        return "" if sender == CSD else f"{sender}/"

    @classmethod
    def row_context(cls, act: Act, rows: Sequence[Self]) -> TradeLookups:
        prefix = cls.prefix_of(act.actor.party)
        known = Obligation.objects.filter(reference__any=[prefix + row.reference for row in rows])
        days = {row.traded_on for row in rows}
        return TradeLookups(
            prefix,
            Offering.in_status(ACTIVE, uploader=act.actor.party)
            if prefix and cls.is_offered_to(act)
            else None,
            dict(known.values_list("reference", "digest")),
            {day: act.calendar.add_settlement_days(day, SETTLEMENT_DAYS) for day in days},
            Counter(),
        )

    def check_row(self, act: Act, row_context: TradeLookups) -> bool:
        reference, digest = row_context.prefix + self.reference, self._content_digest()
        if reference in row_context.digests:
            if row_context.digests[reference] == digest:
                return False
            raise self.reference_reused()
        if (trade_date := self.traded_on) > self.at.date():
            raise Invalid("A trade cannot be dated after the day it is sent.", field="trade_date")
        made_at = self.made_earlier_at
        self.due_date = due = row_context.due_dates[trade_date]
        if row_context.prefix:
            self.offering = self._matching_offering(row_context.offerings)
        if self.market == OTHER and self.settlement_date:
            if self.settlement_date < trade_date:
                raise TooLate("That date has passed.", field="settlement_date")
            due = act.calendar.settlement_day_from(self.settlement_date)
        elif self.settlement_date not in (None, due):
            raise Invalid(
                "This trade is due on {due}, which is T+2. Only the market “other” may state "
                "another date.",
                field="settlement_date",
                due=due,
            )
        self.due_date = due
        if self.product.bond:
            if self._value_minor() <= 0:
                raise Invalid(
                    "That price is below the interest that the buyer gives up.", field="price"
                )
            obligations.require_sane_amount(self._value_minor())
        source, target, product = self.seller_account, self.buyer_account, self.product
        for account, bought in ((source, -self.quantity), (target, self.quantity)):
            account.require_open()
            if self.offering and not act.actor.sees(account.participant_id):
                # Allowing a suspended party up to its shortfall would let the uploader's previews
                # measure it.
                account.participant.require_active()
            elif account.participant.status != Participant.ACTIVE:
                with figures_withheld(act, account.participant):
                    suspension.require_may_trade(
                        account,
                        product,
                        bought,
                        self.payable_minor,
                        row_context.allowed_while_suspended,
                    )
        product.require_live()
        product.require_not_matured(due)
        self._conversion_terms()

        parties = (source.participant_id, target.participant_id)
        self.row = (
            *(reference, digest, self.market, MAIN if self.market == EXCHANGE else GROSS),
            *(*parties, *parties, source.code, target.code),
            *(product.isin, self.quantity, self.price, product.currency),
            self.market == OTHER and self.settlement_date is not None,
            *(
                self.payable_minor,
                bond_pricing.nominal_for(product, due, made_at),
                made_at or self.at,
                due,
            ),
        )
        row_context.digests[reference] = digest
        return True

    def debits(self, act: Act) -> Collection[Debit]:
        right = DebitRight.CONSENT if self.offering else DebitRight.EXCHANGE_TRADE
        return (
            securities_debit(self.seller_account, self.product, right),
            cash_debit(self.buyer_account.participant_id, self.product.currency, right),
        )

    def movements(self, act: Act) -> Sequence[Move]:
        seller, buyer, product = self.seller_account, self.buyer_account, self.product
        quantity = self.quantity
        for split in splits_of(product.isin) if self.is_late else ():
            if split.record_date >= self.traded_on:
                quantity = split.quantity(quantity)
        return (
            Move(seller.code, buyer.code, product.isin, quantity),
            Move(buyer.participant_id, seller.participant_id, product.currency, self.payable_minor),
        )

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        money = Money(self.payable_minor, self.product.currency)
        found: list[tuple[Translatable, object]] = [
            (_("Amount"), money),
            (_("Trade date"), self.traded_on),
            (_("Settlement date"), self.due_date),
        ]
        for leg, agreed in self._conversion_terms().items():
            label = (
                _("Buyer's agent and rate")
                if leg == CONVERSION_IN
                else _("Seller's agent and rate")
            )
            found.append((label, f"{agreed.agent}, {agreed.rate.normalize():f} {agreed.currency}"))
        return found

    def derived_from(self) -> tuple[object, ...]:
        """Includes the lookup fields, so that no row passes on the signature for another row's
        figures.
        """
        basis: tuple[object, ...] = (
            self.market,
            self.traded_on,
            self.settlement_date,
            self.due_date,
        )
        if agreed := self._conversion_terms():
            parties = (self.seller_account.participant_id, self.buyer_account.participant_id)
            basis += (self.product.isin, *parties, *agreed.items())
        if not self.product.bond:
            return basis
        at_par = bond_pricing.unit_value(
            self.product, 100, self.due_date, made_at=self.made_earlier_at
        )
        return *basis, self.product.isin, str(at_par)

    def signing_summary(self) -> Message:
        return msg(
            "{quantity} of {isin} from {source} to {target}, for {money}",
            quantity=self.quantity,
            isin=self.product.isin,
            source=self.seller_account,
            target=self.buyer_account,
            money=Money(self.payable_minor, self.product.currency),
        )

    def consenting_parties(self) -> Collection[str]:
        offering = self.offering
        return [offering.seller_account.participant_id, *offering.buyers()] if offering else []

    @classmethod
    def book(cls, act: Act, rows: Sequence[Self]) -> None:
        with queue.deferred_to_backlog(act) if rows[0].offering else nullcontext():
            cls._book(act, rows)

    @classmethod
    def _book(cls, act: Act, rows: Sequence[Self]) -> None:
        with bulk_origins.record_origin(act, Obligation):
            unit_of_work.copy(Obligation, cls.ROW_COLUMNS, (trade.row for trade in rows))
        effects.report(
            new_row(Obligation, **dict(zip(cls.ROW_COLUMNS, trade.row, strict=True))).effect()
            for trade in rows
        )
        for trade in rows:
            if terms := trade._conversion_terms():
                multicurrency.sync_legs(act, Obligation.objects.get(reference=trade.row[0]), terms)
        # A trade due today that arrives after the close has missed today's record dates too.
        is_closed = not act.is_before(Time.CLOSE)
        if late := [
            trade.row[0]
            for trade in rows
            if trade.is_late or (is_closed and trade.due_date <= act.day)
        ]:
            found = Obligation.objects.filter(reference__any=late).order_by("pk")
            on_split.convert_late_trades(
                act, missed := [unit_of_work.identity_map(one) for one in found]
            )
            for one in missed:
                claims.raise_missed(act, one)
        if rows[0].offering:
            cls._notify_parties(act, rows)
        if due := [
            trade.row[0] for trade in rows if trade.market != EXCHANGE and trade.due_date <= act.day
        ]:
            for one in Obligation.objects.filter(reference__any=due):
                queue.enqueue(unit_of_work.identity_map(one))

    @classmethod
    def _notify_parties(cls, act: Act, rows: Sequence[Self]) -> None:
        by_party = defaultdict(list)
        for trade in rows:
            for party in {trade.seller_account.participant_id, trade.buyer_account.participant_id}:
                by_party[party, trade.product].append(trade)
        notices.send(
            notices.draft(
                act,
                party,
                msg(
                    "{uploader} has sent {count} {count:trade|trades} in your name (5.3.2), for "
                    "{quantity} of {isin} and {money}. First: {references}.",
                    uploader=act.actor.party,
                    count=len(trades),
                    quantity=sum(one.quantity for one in trades),
                    isin=product.isin,
                    money=Money(sum(one.payable_minor for one in trades), product.currency),
                    references=[one.row[0] for one in trades[:5]],
                ),
                Link("", "list", "obligations"),
            )
            for (party, product), trades in by_party.items()
            if party != act.actor.party
        )

    @cached_property
    def due_date(self) -> date:
        """`check_row` sets this.

        A trade that is reloaded while it awaits a signature calculates it.
        """
        calendar = unit_of_work.get_or_compute(DeclaredDay, None, load_calendar)
        if self.market == OTHER and self.settlement_date:
            return calendar.settlement_day_from(self.settlement_date)
        return calendar.add_settlement_days(self.traded_on, SETTLEMENT_DAYS)

    @property
    def traded_on(self) -> date:
        return self.trade_date or self.at.date()

    @property
    def is_late(self) -> bool:
        return self.trade_date is not None and self.trade_date < self.at.date()

    @property
    def made_earlier_at(self) -> datetime | None:
        """A late trade's hour is not known, so it ranks after the others of its day."""
        if not self.is_late:
            return None
        return unit_of_work.get_or_compute(DeclaredDay, None, load_calendar).at(
            self.traded_on, Time.CLOSE
        )

    @property
    def payable_minor(self) -> int:
        return 0 if self.free_of_payment else self.amount_minor or self._value_minor()

    def _value_minor(self) -> int:
        each = bond_pricing.unit_value(
            self.product, self.price, self.due_date, made_at=self.made_earlier_at
        )
        return value_minor(self.quantity, each, self.product.currency)

    def _matching_offering(self, offerings: list[Offering] | None) -> Offering:
        if offerings is None or self.market not in (BOOK_BUILDING, PRIMARY):
            raise Forbidden(
                "Only an approved uploader may send trades, and only off-market (5.3.2)."
            )
        terms: dict[str, Callable[[Offering], bool]] = {
            "isin": lambda one: one.product == self.product and one.is_open_on(self.at.date()),
            "trade_date": lambda one: one.is_open_on(self.traded_on),
            "seller_account": lambda one: one.seller_account == self.seller_account,
            "buyer_account": lambda one: self.buyer_account.participant_id in one.buyers(),
            "price": lambda one: one.price == self.price,
            "amount": lambda one: self.amount_minor in (None, self._value_minor()),
            # An uploader may give away its own securities, but not another's.
            "free_of_payment": lambda one: (
                not self.free_of_payment or one.uploader == self.seller_account.participant
            ),
        }
        for column, fits in terms.items():
            if not (offerings := list(filter(fits, offerings))):
                raise Forbidden(
                    "This trade is outside the terms of your current offerings (5.3.2).",
                    field=column,
                )
        offerings[0].uploader.require_active()
        return offerings[0]

    def _content_digest(self) -> int:
        content = (
            f"{self.product.isin} {self.quantity} {self.price.as_integer_ratio()} "
            f"{self.seller_account.code} {self.buyer_account.code} {self.amount_minor} "
            f"{self.market} {self.settlement_date} {self.free_of_payment} "
            f"{self.seller_currency} {self.buyer_currency}"
        )
        # The digests that are stored for trades with no such date must still match.
        content += f" {self.trade_date}" if self.trade_date else ""
        return int.from_bytes(blake2b(content.encode(), digest_size=8).digest(), signed=True)

    def _conversion_terms(self) -> dict[str, multicurrency.ConversionTerms]:
        terms = {}
        if self.buyer_currency not in ("", self.product.currency):
            terms[CONVERSION_IN] = self._agreed(self.buyer_account, self.buyer_currency)
        if self.seller_currency not in ("", self.product.currency):
            terms[CONVERSION_OUT] = self._agreed(self.seller_account, self.seller_currency)
        return terms

    def _agreed(self, account: Account, currency: str) -> multicurrency.ConversionTerms:
        agreement = (
            CurrencyAgreement.objects.filter(
                participant=account.participant_id, product=self.product, currency=currency
            )
            .order_by("pk")
            .last()
        )
        is_eligible = CurrencyEligibility.objects.filter(
            product=self.product, currency=currency
        ).exists()
        if not (agreement and is_eligible) or agreement.valid_until < self.traded_on:
            raise NotAllowed(
                "{participant} has no current agreement to settle this security in {currency} "
                "(3.3.1).",
                participant=account.participant_id,
                currency=currency,
            )
        agreement.agent.require_active()
        obligations.require_sane_amount(int(self.payable_minor * agreement.rate))
        return multicurrency.ConversionTerms(agreement.agent_id, currency, agreement.rate)
