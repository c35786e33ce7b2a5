"""Two sides instruct an off-market trade, each for itself, and the instructions match (4.1.1)."""

from collections.abc import Collection, Sequence
from datetime import datetime
from fractions import Fraction
from typing import Self

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.fields import Amount, Choice, DueDay, Flag, Quantity
from core.money import Money
from core.phrases import Phrase, say, word
from core.refusals import Invalid, TooLate
from core.sheets import Block, Buttons, Link, Note
from depository.fields import AccountField, ParticipantField, ProductField, RequestField
from depository.models import Request
from depository.requests.debits import Debit, Right, cash, securities
from depository.requests.kinds import CANCELLED, Kind, action, sender
from depository.requests.reviewed import SETTLEMENT
from settlement import obligations as settlement
from settlement.fields import ObligationField
from settlement.models import GROSS, OTHER, Obligation

UNMATCHED, MATCHED = "unmatched", "matched"
DELIVER, RECEIVE = "deliver", "receive"
MATCHED_ON = ("product", "quantity", "amount_minor", "settlement_date")


class Instruction(Kind):
    name = "instructions"
    title = _("Deliver or receive instruction")
    guidance = _(
        "Your counterparty enters the opposite one. They match on ISIN, quantity, amount, date and "
        "parties, and then settle gross, from 09:00 to 17:30 (4.1.1, 5.3.2)."
    )
    group = SETTLEMENT
    open_statuses = (UNMATCHED, MATCHED)

    direction = Choice(_("Direction"), (DELIVER, RECEIVE))
    account = AccountField(_("Account"), own=True)
    counterparty = ParticipantField(_("Counterparty"))
    product = ProductField()
    quantity = Quantity(_("Quantity"))
    amount_minor = Amount(_("Amount"), zero=True, hint=_("Empty means free of payment.")).optional(
        0
    )
    settlement_date = DueDay(_("Settlement date"))
    on_hold = Flag(_("On hold"), column="hold").optional(False)

    match = RequestField(_("Matched with"), "instructions").kept()
    obligation = ObligationField().kept()
    asks_to_cancel = Flag(_("Cancellation asked for")).kept()

    @classmethod
    def sent_by(cls, party: str, reference: str) -> Self | None:
        row = Request.objects.filter(kind=cls.name, sender=party, reference=reference).first()
        return cls.of(row) if row else None

    def parties(self) -> Collection[str]:
        return [self.owner(), self.counterparty.code]

    def summary(self) -> Phrase:
        return say(
            "{owner}: {direction} {quantity} of {isin} for {money}, with {other}",
            owner=self.owner(),
            direction=word(self.direction),
            other=self.counterparty.code,
            quantity=self.quantity,
            isin=self.product.isin,
            money=Money(self.amount_minor, self.product.currency),
        )

    def due(self, act: Act) -> datetime:
        return act.calendar.at(max(self.settlement_date, act.day), Time.CUT_OFF)

    def validate(self) -> None:
        if self.counterparty.code == self.owner():
            raise Invalid("Between your own accounts, use a transfer.", field="counterparty")
        settlement.require_sane_price(Fraction(self.amount_minor, 100 * self.quantity), "amount")

    def check(self, act: Act) -> None:
        # A late side may still match an instruction whose date has passed.
        if self.settlement_date < act.day and not self._twin():
            raise TooLate("That date has passed.", field="settlement_date")
        self.counterparty.require_active()

    def debits(self, act: Act) -> Collection[Debit]:
        twin = self._twin()
        return [self._given(Right.INSTRUCTION), *([twin._given(Right.CONSENT)] if twin else [])]

    def consenting(self) -> Collection[str]:
        return [twin.request.sender] if (twin := self._twin()) else []

    def start(self, act: Act) -> None:
        if twin := self._twin():
            self._match(act, twin)
        else:
            self.move(act, UNMATCHED, self.near_miss())

    def nearest(self) -> tuple[Self, str] | None:
        """A waiting instruction that differs in one field alone, and that field."""
        misses = ((other, self._differences(other)) for other in self._opposite())
        return next(((other, names[0]) for other, names in misses if len(names) == 1), None)

    def near_miss(self) -> Phrase | None:
        if not (miss := self.nearest()):
            return None
        other, field = miss[0], self.fields[miss[1]]
        return say(
            "It differs from {reference} only in “{field}”: {ours} against {theirs}.",
            reference=other.reference,
            field=field.label,
            ours=field.shown(getattr(self, field.name)),
            theirs=field.shown(getattr(other, field.name)),
        )

    def explain(self, act: Act) -> Sequence[Block]:
        if self.status != UNMATCHED:
            return []
        blocks: list[Block] = [Note(miss, warning=True)] if (miss := self.near_miss()) else []
        if act.actor.party == self.counterparty.code and act.actor.may_write:
            same = {self.fields[name].column for name in MATCHED_ON}
            filled = {column: text for column, text in self.written().items() if column in same}
            filled |= {
                "direction": RECEIVE if self.direction == DELIVER else DELIVER,
                "counterparty": self.owner(),
            }
            blocks.append(
                Buttons([Link(_("Enter the matching instruction"), "new", self.name, filled)])
            )
        return blocks

    @action(_("Hold"), by=sender, when=open_statuses, only_if=lambda one, act: not one.on_hold)
    def hold(self, act: Act) -> None:
        self._set_hold(act, True, say("It is on hold."))

    @action(_("Release"), by=sender, when=open_statuses, only_if=lambda one, act: one.on_hold)
    def release(self, act: Act) -> None:
        self._set_hold(act, False, say("It is released."))

    @action(
        _("Cancel"), by=sender, when=open_statuses, only_if=lambda one, act: not one.asks_to_cancel
    )
    def cancel(self, act: Act) -> None:
        if not self.match or not self.obligation:
            self.move(act, CANCELLED)
        elif self.of(self.match).asks_to_cancel:
            settlement.cancel(act, [self.obligation], say("Both sides asked for it."))
        else:
            self.asks_to_cancel = True
            self.tell(
                act, say("Its sender asks to cancel. That needs the other side to cancel too.")
            )

    def _given(self, right: Right) -> Debit:
        if self.direction == DELIVER:
            return securities(self.account, self.product, right)
        return cash(self.owner(), self.product.currency, right)

    def _set_hold(self, act: Act, on_hold: bool, note: Phrase) -> None:
        self.on_hold = on_hold
        if self.match and self.obligation:
            self.obligation.held = on_hold or self.of(self.match).on_hold
            self.obligation.save()
            act.stirred = True
        self.tell(act, note)

    def _opposite(self) -> list[Self]:
        waiting = self.in_status(UNMATCHED, counterparty=self.owner())
        return [
            one
            for one in waiting
            if one.owner() == self.counterparty.code and one.direction != self.direction
        ]

    def _differences(self, other: Self) -> list[str]:
        return [name for name in MATCHED_ON if getattr(self, name) != getattr(other, name)]

    def _twin(self) -> Self | None:
        return next((other for other in self._opposite() if not self._differences(other)), None)

    def _match(self, act: Act, twin: Self) -> None:
        giver, taker = (self, twin) if self.direction == DELIVER else (twin, self)
        self.obligation = twin.obligation = settlement.create(
            act,
            giver.request.key,
            request=giver.request,
            origin=OTHER,
            stream=GROSS,
            seller=giver.owner(),
            buyer=taker.owner(),
            seller_account=giver.account.code,
            buyer_account=taker.account.code,
            isin=self.product.isin,
            quantity=self.quantity,
            currency=self.product.currency,
            amount_minor=self.amount_minor,
            settlement_date=act.calendar.settlement_day_from(self.settlement_date),
            held=self.on_hold or twin.on_hold,
        )
        self.match, twin.match = twin.request, self.request
        twin.move(act, MATCHED)
        self.move(act, MATCHED)


def follow_obligation(act: Act, obligations: Sequence[Obligation]) -> None:
    for ended in obligations:
        if ended.origin == OTHER and ended.request_id:
            giver = Instruction.of(Request.objects.get(pk=ended.request_id))
            for side in (giver, *([Instruction.of(giver.match)] if giver.match else [])):
                side.move(act, ended.status)
