"""Requests by which the exchange or staff cancel a trade, or staff correct one (CSD Procedures
5.1.10, 5.2.13).
"""

import json
from collections.abc import Collection, Sequence
from datetime import date
from decimal import Decimal

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.actors import CSD, Role
from core.acts import Act
from core.calendar import Time
from core.documents import Block, Note, Table
from core.fields import Amount, Date, Field, Flag, Price, Quantity, Text
from core.messages import Message, Translatable, msg
from core.money import value_minor
from core.refusals import Forbidden, Invalid, NotAllowed, TooLate
from depository.fields import AccountField
from depository.models import Product, Request
from depository.requests.debits import Debit, DebitRight, cash_debit
from depository.requests.declarations import Sender
from depository.requests.kinds import COMPLETED, Kind
from depository.requests.reviewed import SETTLEMENT, reason_field
from ledger import reservations
from operations import trade_corrections
from operations.trade_corrections import TradeTerms
from settlement import claims
from settlement.fields import ObligationField
from settlement.kinds.challenges import UPHELD, Challenge
from settlement.models import EXCHANGE, Obligation
from settlement.obligations import amend, require_sane_amount


def upheld_challenge(trade: Obligation) -> Request | None:
    references = [one.reference for one in trade_corrections.lineage(trade)]
    upheld = Challenge.stored(UPHELD, trade_date=trade.trade_date)
    return upheld.filter(data__obligation__in=references).first()


def _cancellation_preview(trade: Obligation) -> list[Block]:
    parts = trade_corrections.unsettled_parts(trade)
    columns = [_("Obligation"), _("Seller"), _("Buyer"), _("Quantity"), _("Amount")]
    rows = [(one.link, one.seller, one.buyer, one.quantity, one.money) for one in parts]
    return [Table(_("To be cancelled"), columns, rows), *_knock_on_warning(parts)]


def _knock_on_warning(trades: Sequence[Obligation]) -> list[Block]:
    waiting = [fail.obligation.reference for fail in trade_corrections.knock_on_fails(trades)]
    text = msg("These knock-on fails wait for it: {references}.", references=waiting)
    return [Note(text, warning=True)] if waiting else []


class TradeCancellation(Kind):
    name = "trade_cancellations"
    title = _("Cancel a trade")
    guidance = _(
        "An exchange trade can be cancelled on its trade date, or later by staff if an upheld "
        "challenge names it. Staff can cancel an off-market trade until it settles (5.1.10)."
    )
    group = SETTLEMENT
    senders = Sender.STAFF | Sender.EXCHANGE

    obligation = ObligationField()
    reason = reason_field()

    def parties(self) -> Collection[str]:
        return []  # The parties get the obligation's own notice.

    def summary(self) -> Message:
        return msg("{text}", text=self.obligation.reference)

    def check(self, act: Act) -> None:
        trade, is_exchange = self.obligation, act.actor.role == Role.EXCHANGE
        if trade.origin != EXCHANGE and is_exchange:
            raise Forbidden("The exchange can cancel only its own trades.")
        last_day = act.calendar.last_day(trade.trade_date)
        is_late = trade.origin == EXCHANGE and not trade.trade_date <= act.day <= last_day
        if is_late and (is_exchange or not upheld_challenge(trade)):
            raise TooLate(
                "An exchange trade can be cancelled only until the end of {day} (5.1.10).",
                day=last_day,
            )
        trade_corrections.require_cancellable(trade)
        reservations.require_unreserved(reservations.row_subject(Obligation, trade.pk))

    def preview_details(self, act: Act) -> Sequence[Block]:
        return _cancellation_preview(self.obligation) if act.actor.is_staff else []

    def start(self, act: Act) -> None:
        why = msg("{text}", text=self.reason)
        if not self.reason and upheld_challenge(self.obligation):
            why = msg("A challenge to it was upheld (5.2.13).")
        trade_corrections.cancel(act, self.obligation, why)
        self.set_status(act, COMPLETED)


class TermsField(Field[TradeTerms]):
    def read(self, text: str) -> TradeTerms:
        terms = json.loads(text)
        price, day = Decimal(terms["price"]), date.fromisoformat(terms["settlement_date"])
        return TradeTerms(**terms | {"price": price, "settlement_date": day})

    def write(self, value: TradeTerms) -> str:
        return json.dumps(value._asdict(), default=str)


class Correction(Kind):
    name = "obligation_corrections"
    title = _("Correct an obligation")
    guidance = _(
        "For a trade that has not settled. Fields left empty stay as they are. Both parties are "
        "told the old and the new terms (5.1.10)."
    )
    group = SETTLEMENT
    senders = Sender.STAFF

    obligation = ObligationField()
    reason = Text(_("Reason"))
    quantity = Quantity(_("Quantity")).optional()
    price = Price(_("Price")).optional()
    amount_minor = Amount(
        _("Amount"), hint=_("If left empty, it is calculated from the quantity and the price.")
    ).optional()
    seller_account = AccountField(_("Seller's account")).optional()
    buyer_account = AccountField(_("Buyer's account")).optional()
    settlement_date = Date(_("Settlement date")).optional()
    cancels = Flag(_("Cancel it instead"), column="cancel").optional(False)
    before = TermsField(_("Before")).computed()
    after = TermsField(_("After")).computed()

    @classmethod
    def made_to(cls, trade: Obligation) -> list["Correction"]:
        rows = cls.stored(COMPLETED, obligation=trade.reference)
        # `parties` is indexed.
        return [cls.of(row) for row in rows.filter(parties__contains=[CSD])]

    def parties(self) -> Collection[str]:
        # The parties get the obligation's own notice, which hides the other side's account.
        return []

    def summary(self) -> Message:
        return msg("{values}", values=[self.obligation.reference, self.reason])

    def facts(self) -> list[tuple[Translatable, object]]:
        return [
            (f.label, self.shown(f, value)) for f, value in self.filled() if f.is_input and value
        ]

    def validate(self) -> None:
        changes = (
            self.quantity,
            self.price,
            self.amount_minor,
            self.seller_account,
            self.buyer_account,
            self.settlement_date,
        )
        if self.cancels and any(changes):
            raise Invalid("Either cancel it or give new terms.", field="cancel")
        if not (self.cancels or any(changes)):
            raise Invalid("Fill in at least one change.")

    def check(self, act: Act) -> None:
        trade = self.obligation
        reservations.require_unreserved(reservations.row_subject(Obligation, trade.pk))
        if self.cancels:
            trade_corrections.require_cancellable(trade)
            return
        trade_corrections.require_correctable(trade)
        old, new = TradeTerms.of(trade), self._new_terms()
        if new == old:
            raise NotAllowed("These terms are the same as the current ones.")
        if new.seller_account == new.buyer_account:
            raise Invalid("The two accounts must differ.", field="buyer_account")
        require_sane_amount(
            max(new.amount_minor, value_minor(new.quantity, new.price, trade.currency))
        )
        if new.settlement_date != old.settlement_date:
            if new.settlement_date < act.day:
                raise TooLate("That date has passed.", field="settlement_date")
            if new.settlement_date == act.day and not act.is_before(Time.CUT_OFF):
                raise TooLate("Today's last batch has run.", field="settlement_date")
            if not act.calendar.is_settlement_day(new.settlement_date):
                raise NotAllowed("That is not a settlement day.", field="settlement_date")
            unit_of_work.get(Product, trade.isin).require_not_matured(new.settlement_date)
        trade_corrections.require_valid_terms(trade, new)

    def debits(self, act: Act) -> Collection[Debit]:
        if self.cancels:
            return ()
        trade, new = self.obligation, self._new_terms()
        return (
            Debit((new.seller_account, trade.isin), new.seller, DebitRight.RULE),
            cash_debit(new.buyer, trade.currency, DebitRight.RULE),
        )

    def preview_details(self, act: Act) -> Sequence[Block]:
        trade = self.obligation
        if self.cancels:
            return _cancellation_preview(trade)
        old, new = TradeTerms.of(trade), self._new_terms()
        table = trade_corrections.comparison_table(
            trade.reference, old, new, trade.currency, act.actor.sees
        )
        return [table, *_knock_on_warning([trade])]

    def start(self, act: Act) -> None:
        if self.cancels:
            trade_corrections.cancel(act, self.obligation, msg("{text}", text=self.reason))
        else:
            self.before, self.after = TradeTerms.of(self.obligation), self._new_terms()
            trade = unit_of_work.identity_map(self.obligation)
            priced_for, nominal = claims.pricing_after_correction(trade, self.after.settlement_date)
            first_due_date = priced_for if priced_for != self.after.settlement_date else None
            amend(trade, first_due_date=first_due_date, nominal=nominal)
            trade_corrections.correct(act, self.obligation, self.after, self.reason)
        self.set_status(act, COMPLETED)

    def explain(self, act: Act) -> Sequence[Block]:
        if not (self.before and self.after):
            return []
        title = msg("Corrected at {at}: {reason}", at=self.request.ended_at, reason=self.reason)
        currency = self.obligation.currency
        return [
            trade_corrections.comparison_table(
                title, self.before, self.after, currency, act.actor.sees
            )
        ]

    def _new_terms(self) -> TradeTerms:
        old, seller, buyer = TradeTerms.of(self.obligation), self.seller_account, self.buyer_account
        quantity = self.quantity or old.quantity
        price, due = self.price or old.price, self.settlement_date or old.settlement_date
        amount_minor = self.amount_minor or trade_corrections.amount_for(
            self.obligation, quantity, price, due
        )
        return TradeTerms(
            seller=seller.participant_id if seller else old.seller,
            seller_account=seller.code if seller else old.seller_account,
            buyer=buyer.participant_id if buyer else old.buyer,
            buyer_account=buyer.code if buyer else old.buyer_account,
            quantity=quantity,
            price=price,
            amount_minor=amount_minor,
            settlement_date=due,
        )
