"""The request for a repo, and who may take each action on it, and when.

The rules are in the modules of `repo/`.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Self, TypeVar

from django.utils.translation import gettext_lazy as _

from core.actors import CSD, Actor
from core.acts import Act
from core.database import new_row
from core.documents import Block, Document
from core.fields import Amount, Choice, Choices, Date, Field, Flag, Percent, Price, Quantity
from core.messages import Message, Translatable, label_for, msg
from core.refusals import Invalid
from depository.fields import AccountField, ProductField
from depository.models import Product, Request
from depository.requests.debits import Debit, DebitRight
from depository.requests.declarations import Sender, action, sender
from depository.requests.kinds import CANCELLED, REJECTED, Kind, acts_as
from depository.requests.reviewed import reason_field, reason_note
from ledger.journal import Move
from repo import (
    documents,
    eligibility,
    ending,
    legs,
    margin_calls,
    pricing,
    queries,
    readiness,
    second_attempts,
)
from repo.kinds.restrictions import REPO
from repo.markets import DIRECT, MARKETS, SIDES, other_side
from repo.models import LIVE, OPEN, PENDING, PROPOSED, TERMINATED, Repo
from settlement import obligations

T = TypeVar("T")


class PartyListField(Field[list[str]]):
    def read(self, text: str) -> list[str]:
        return text.split()

    def write(self, value: list[str]) -> str:
        return " ".join(value)


def on_repo(rule: Callable[..., T]) -> Callable[..., T]:
    """Adapt a rule that takes a repo into an action's condition, which is given the request."""
    return lambda request, *act: rule(*act, request.record)


class RepoDeal(Kind[Repo]):
    name = "repos"
    title = _("Repo")
    guidance = _(
        "One side proposes a direct repo, and the other confirms it. Its opening leg must settle "
        "by today's cut-off. AIX repos arrive from the exchange, and automatic and netting repos "
        "from the order books."
    )
    group = REPO
    senders = Sender.PARTICIPANT | Sender.STAFF | Sender.EXCHANGE
    open_statuses = LIVE
    reported = False  # It has a report of its own.
    record_model = Repo

    market = Choice(_("Market"), list(MARKETS))
    product = ProductField()
    seller_account = AccountField(_("Seller's account"), hint=_("The seller borrows the money."))
    buyer_account = AccountField(_("Buyer's account"))
    term_days = Quantity(_("Term, days"))
    quantity = Quantity(_("Quantity")).optional()
    amount_minor = Amount(_("Amount"), hint=_("For an automatic repo only.")).optional()
    price = Price(_("Price"), hint=_("For an AIX repo only.")).optional()
    rate = Percent(
        _("Rate, % a year"), signed=True, hint=_("Give this or the closing price.")
    ).optional()
    closing_price = Price(_("Closing price")).optional()
    coefficient = Percent(
        _("Collateral coefficient, %"),
        signed=True,
        hint=_("A negative value is a discount (haircut)."),
    ).optional()
    risk_level = Percent(_("Risk level, %")).optional()
    buyer_keeps_income = Flag(_("The buyer keeps any income")).optional()

    # The labels under which pages and the API show the record's columns.
    units = Quantity(_("Securities in the repo")).computed(0)
    opening_price = Price(_("Opening price")).computed(Decimal(0))
    opening_minor = Amount(_("Opening amount"), column="opening_amount").computed(0)
    opening_date = Date(_("Opening date")).computed(date.min)
    closing_date = Date(_("Closing date")).computed(date.max)
    closing_minor = Amount(_("Closing amount"), column="closing_amount").computed(0)
    basis = Quantity(_("Days in the year")).computed(0)
    first_term = Quantity(_("Days of interest originally agreed")).computed(0)
    applied_coefficient = Percent(_("Coefficient applied, %")).computed(Decimal(0))
    entitled = Choice(_("May make a margin call"), SIDES).computed().progress()
    call_day = Date(_("Last margin call")).computed()
    call_minor = Amount(_("Margin called and unpaid"), column="called").computed()
    called_side = Choice(_("Margin called from"), SIDES).computed()
    payment_offered = Flag(_("The payment awaits its confirmer")).computed()
    unpaid_day = Date(_("A call went unpaid on")).computed()
    defaulter = Choice(_("Left unpaid by"), SIDES).computed()
    ready_sides = Choices(_("Ready to close"), SIDES).computed([]).progress()
    retry_sides = Choices(_("Agreed to a second attempt"), SIDES).computed([]).progress()
    no_retry_sides = Choices(_("Refused a second attempt"), SIDES).computed([])
    confirmed_by = PartyListField(_("Confirmed by")).computed([]).progress()
    close_early_by = Date(_("To close early by")).computed()

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        markets = list(MARKETS) if act.actor.is_staff else [DIRECT]
        return {"isin": eligibility.eligible_isins(*markets)}

    @classmethod
    def is_offered_to(cls, act: Act) -> bool:
        return acts_as(act, "member")

    @classmethod
    def presets(cls, actor: Actor) -> dict[str, str]:
        return {} if actor.is_staff else {"market": DIRECT, "amount": "", "price": ""}

    @classmethod
    def prefetch(cls, act: Act, requests: Sequence[Self]) -> None:
        Product.load_last_trades({one.product.isin for one in requests})
        keys = (Request(sender=act.actor.party, reference=one.reference).key for one in requests)
        obligations.reserve_references([leg for key in keys for leg in legs.references(key)])

    @classmethod
    def prefetch_stored(cls, requests: Sequence[Self]) -> None:
        queries.prefetch([one.record for one in requests])

    def may_be_sent_by(self, participant: str) -> bool:
        sides = (self.seller_account.participant_id, self.buyer_account.participant_id)
        return self.market == DIRECT and participant in sides

    def parties(self) -> Collection[str]:
        return self.record.parties()

    def summary(self) -> Message:
        return msg(
            "{market}: {seller} borrows from {buyer} against {isin} for {days} {days:day|days}",
            market=label_for(self.market),
            seller=self.seller_account.participant_id,
            buyer=self.buyer_account.participant_id,
            isin=self.product.isin,
            days=self.term_days,
        )

    def validate(self) -> None:
        given = {field.column for field, _value in self.filled()}
        required_columns = MARKETS[self.market].required_columns
        for column in ("quantity", "amount", "price", "coefficient", "risk_level"):
            if column in required_columns and column not in given:
                raise Invalid("A value is required.", field=column)
            if column in given and column not in required_columns:
                raise Invalid("This market does not use this field. Leave it empty.", field=column)
        if (self.rate is None) == (self.closing_price is None):
            raise Invalid("Give either a rate or a closing price.", field="rate")
        if self.seller_account == self.buyer_account:
            raise Invalid("The two accounts must differ.", field="buyer_account")
        if self.coefficient is not None and self.coefficient <= -100:
            raise Invalid("A discount must be less than 100 per cent.", field="coefficient")

    def check(self, act: Act) -> None:
        """The repo is built here, because a second signer must see its figures."""
        if not hasattr(self, "request"):
            agreed = {field.name: getattr(self, field.name) for field in self.inputs}
            agreed["buyer_keeps_income"] = bool(self.buyer_keeps_income)
            self.record = new_row(Repo, **agreed)
            self.record.payments = []
        eligibility.require_eligible(act, self.record)
        if self.closing_price and self.product.bond:
            day = act.day + timedelta(days=self.term_days)
            self.record.closing_price = pricing.dirty_price(self.product, self.closing_price, day)
        pricing.price_repo(act, self.record)

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        return documents.figures(self.record)

    def debits(self, act: Act) -> Collection[Debit]:
        # A confirmer only releases a deal that is concluded already.
        if self.record.opening_leg_id:
            return ()
        if self.sender_party(act) == CSD:
            return legs.debits(self.record, DebitRight.EXCHANGE_TRADE)
        is_agreed = legs.unconfirmed_parties(self.record) <= {act.actor.party}
        return legs.debits(self.record, DebitRight.CONSENT) if is_agreed else ()

    def consenting_parties(self) -> Collection[str]:
        if self.status == PROPOSED:
            return self.record.confirmed_by
        return margin_calls.called_party(self.record) if self.record.payment_offered else []

    def start(self, act: Act) -> None:
        if act.actor.party in self.record.sides():
            legs.confirm(act, self.record)
        else:  # A deal from the exchange needs no confirmation.
            legs.create_legs(act, self.record)

    def abandon(self, act: Act, status: str, why: Message) -> None:
        if self.status in (PENDING, OPEN):
            ending.end_repo(act, self.record, TERMINATED, why)
        else:
            self.set_status(act, status, why)

    def product_redeemed(self, act: Act) -> None:
        if self.status != OPEN:  # An open repo goes on, with the proceeds in the bonds' place.
            super().product_redeemed(act)

    def due(self, act: Act) -> datetime:
        deadlines = [
            deadline
            for one in self.actions.values()
            if one.awaited and one.is_open(self, act) and (deadline := one.deadline(self, act))
        ]
        return min(deadlines, default=readiness.cut_off(act, self.record))

    def purpose_of(self, step: str) -> str:
        return "margin" if step in ("call", "pay", "confirm_payment") else ""

    def movements_for(self, act: Act, step: str) -> Sequence[Move]:
        repo = self.record
        if not self.purpose_of(step):
            return super().movements_for(act, step)
        if not (repo.called_side and repo.call_minor):
            return ()
        ends = (repo.party(repo.called_side), repo.party(other_side(repo.called_side)))
        return [Move(*ends, repo.currency, repo.call_minor)]

    def movements(self, act: Act) -> Sequence[Move]:
        """The repo's next leg. Compensation payments are netted into the closing leg."""
        repo = self.record
        giver, taker, minor = repo.seller_account, repo.buyer_account, repo.opening_minor
        if self.status == OPEN:
            giver, taker, minor = taker, giver, legs.net_minor(repo)
        payer, payee = (taker, giver) if minor >= 0 else (giver, taker)
        return [
            Move(giver.code, taker.code, repo.product_id, repo.units),
            Move(payer.participant_id, payee.participant_id, repo.currency, abs(minor)),
        ]

    def explain(self, act: Act) -> Sequence[Block]:
        return documents.explain(act, self.record)

    def report(self, act: Act) -> Document | None:
        return documents.certificate(self.record)

    def _call_deadline(self, act: Act) -> datetime | None:
        return margin_calls.call_deadline(act)

    @action(
        _("Make a margin call"),
        by=on_repo(Repo.sides),
        when=[OPEN],
        until=_call_deadline,
        rule="Agreement 16, 18, 20",
        only_if=on_repo(margin_calls.may_call),
        awaited=on_repo(margin_calls.entitled_party),
    )
    def call(self, act: Act) -> None:
        margin_calls.call(act, self.record)

    def _is_call_unanswered(self, act: Act) -> bool:
        return bool(self.call_minor) and not self.payment_offered

    @action(
        _("Pay the margin call"),
        by=on_repo(margin_calls.called_party),
        when=[OPEN],
        until=on_repo(margin_calls.payment_deadline),
        rule="Agreement 24",
        only_if=_is_call_unanswered,
        debits=on_repo(margin_calls.call_debits),
        awaited=True,
    )
    def pay(self, act: Act) -> None:
        margin_calls.offer_payment(act, self.record)

    def _is_payment_offered(self, act: Act) -> bool:
        return bool(self.payment_offered)

    @action(
        _("Confirm the payment"),
        by=on_repo(margin_calls.called_confirmer),
        when=[OPEN],
        until=on_repo(margin_calls.payment_deadline),
        rule="Agreement 24, 31",
        only_if=_is_payment_offered,
        debits=on_repo(margin_calls.call_debits),
        awaited=True,
    )
    def confirm_payment(self, act: Act) -> None:
        margin_calls.pay(act, self.record)

    @action(
        _("Confirm"),
        by=on_repo(legs.unconfirmed_parties),
        when=[PROPOSED, PENDING],
        until=on_repo(readiness.cut_off),
        rule="Rules 21, 25",
        only_if=on_repo(legs.awaits_confirmation),
        debits=debits,
        awaited=True,
    )
    def confirm(self, act: Act) -> None:
        if self.status == PROPOSED:
            legs.confirm(act, self.record)
        else:
            legs.confirm_opening(act, self.record)

    @action(
        _("Reject"), by=on_repo(legs.unconfirmed_parties), when=[PROPOSED], reason=reason_field()
    )
    def reject(self, act: Act, reason: str) -> None:
        self.set_status(act, REJECTED, reason_note(reason))

    @action(_("Cancel"), by=sender, when=[PROPOSED])
    def cancel(self, act: Act) -> None:
        self.set_status(act, CANCELLED)

    @action(
        _("Ready to close"),
        by=on_repo(readiness.parties_to_declare),
        when=[OPEN],
        until=on_repo(readiness.cut_off),
        rule="Rules 26 to 29",
        only_if=on_repo(readiness.may_declare_ready),
        awaited=on_repo(readiness.unready_parties),
    )
    def ready(self, act: Act) -> None:
        readiness.declare_ready(act, self.record)

    def _is_return_unpaid(self, act: Act) -> bool:
        return bool(self.defaulter and self.unpaid_day)

    @action(
        _("Demand closing today"),
        by=on_repo(readiness.unpaid_caller),
        when=[OPEN],
        until=on_repo(readiness.demand_deadline),
        rule="Agreement 12, 44",
        only_if=_is_return_unpaid,
        awaited=True,
    )
    def demand(self, act: Act) -> None:
        readiness.demand(act, self.record)

    @action(
        _("Close early"),
        by=on_repo(Repo.sides),
        when=[OPEN],
        rule="Agreement 33, 38, 39",
        only_if=on_repo(readiness.may_close_early),
    )
    def close_early(self, act: Act) -> None:
        readiness.close_early(act, self.record)

    @action(
        _("Agree to a second attempt"),
        by=on_repo(Repo.sides),
        when=[PENDING, OPEN],
        until=on_repo(readiness.cut_off),
        rule="Rules 37-2",
        only_if=on_repo(second_attempts.may_answer),
        awaited=on_repo(second_attempts.parties_to_answer),
    )
    def retry(self, act: Act) -> None:
        second_attempts.retry(act, self.record)

    @action(
        _("Refuse a second attempt"),
        by=on_repo(Repo.sides),
        when=[PENDING, OPEN],
        until=on_repo(readiness.cut_off),
        rule="Rules 37-2",
        only_if=on_repo(second_attempts.may_refuse),
    )
    def refuse_retry(self, act: Act) -> None:
        second_attempts.refuse_retry(act, self.record)
