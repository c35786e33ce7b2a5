"""Two sides instruct an off-market trade, each for itself, and the instructions match (4.1.1)."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import datetime
from fractions import Fraction
from typing import Self

from django.utils.translation import gettext_lazy as _

from core import batch
from core.acts import Act
from core.calendar import Time
from core.database import new_row
from core.fields import Amount, Choice, Code, DueDay, Flag, Quantity
from core.money import Money
from core.phrases import Phrase, say, word
from core.refusals import Invalid, TooLate, Unknown
from core.sheets import Block, Buttons, Link, Note
from depository import waiting
from depository.fields import AccountField, ParticipantField, ProductField, RequestField
from depository.models import Account
from depository.requests.debits import Debit, Right, cash, securities
from depository.requests.kinds import Kind, action, load_papers, sender
from depository.requests.reviewed import SETTLEMENT
from settlement import instructions, matching
from settlement import obligations as settlement
from settlement.fields import ObligationField
from settlement.instructions import MATCHED
from settlement.matching import MATCHED_ON, UNMATCHED, Accounts, Side, Sought, Terms
from settlement.models import SettlementInstruction

DELIVER, RECEIVE = "deliver", "receive"


class Instruction(Kind):
    name = "instructions"
    title = _("Deliver or receive instruction")
    guidance = _(
        "Your counterparty enters the opposite one. They match on ISIN, quantity, amount, date and "
        "parties, and then settle gross, usually from 09:00 to 17:30 (4.1.1, 5.3.2)."
    )
    group = SETTLEMENT
    open_statuses = (UNMATCHED, MATCHED)
    contract_model = SettlementInstruction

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
    # A plain code: naming another's account must neither list it nor keep it from closing.
    counterparty_account = Code(
        _("Counterparty's account"), hint=_("If you name it, no other account matches.")
    ).optional("")

    match = RequestField(_("Matched with"), "instructions").kept()
    obligation = ObligationField().kept()
    asks_to_cancel = Flag(_("Cancellation asked for")).kept()

    @classmethod
    def prefetch(cls, act: Act, requests: Sequence[Self]) -> None:
        seekers = [(one._sought(), one._accounts()) for one in requests]
        demand = Counter(sought for sought, _accounts in seekers)
        twins = matching.load_twins(demand)
        batch.load(Account, [accounts.named for _sought, accounts in seekers if accounts.named])
        scarce = {sought for sought, count in demand.items() if len(twins[sought].numbers) < count}
        alone = {(sought, accounts) for sought, accounts in seekers if sought in scarce}
        matching.load_near_misses([side for (side, _terms), _accounts in alone])
        numbers = [
            number
            for sought, accounts in set(seekers)
            for number in twins[sought].first(demand[sought], accounts)
        ]
        numbers += [
            agreeing[0]
            for sought, accounts in alone
            for near in matching.near_candidates(*sought)
            for agreeing in near.agreeing(accounts)
        ]
        others = list(batch.load(SettlementInstruction, numbers).values())
        load_papers(others)
        papers = [*requests, *(other.paper for other in others)]
        settlement.reserve_references(
            f"{one.owner()}/{one.reference}" for one in papers if one.direction == DELIVER
        )
        positions = {(one.account.code, one.product.isin) for one in papers}
        waiting.prefetch(positions | {(one.owner(), one.product.currency) for one in papers})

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
            raise Invalid(
                "The account is the counterparty's. Between your own accounts, use a transfer.",
                field="counterparty",
            )
        settlement.require_sane_price(Fraction(self.amount_minor, 100 * self.quantity), "amount")

    def check(self, act: Act) -> None:
        if code := self.counterparty_account:
            named = batch.load(Account, [code]).get(code)
            if not named or named.participant_id != self.counterparty.code:
                raise Unknown(
                    "{participant} has no account {account}.",
                    field="counterparty_account",
                    participant=self.counterparty.code,
                    account=code,
                )
        # A late side may still match an instruction whose date has passed.
        if act.calendar.last_day(self.settlement_date) < act.day and not self._twin():
            raise TooLate("That date has passed.", field="settlement_date")
        self.counterparty.require_active()

    def debits(self, act: Act) -> Collection[Debit]:
        twin = self._twin()
        return [self._given(Right.INSTRUCTION), *([twin._given(Right.CONSENT)] if twin else [])]

    def consenting(self) -> Collection[str]:
        return [twin.request.sender] if (twin := self._twin()) else []

    def draw_up(self, act: Act) -> SettlementInstruction:
        return new_row(
            SettlementInstruction,
            owner_id=self.owner(),
            counterparty_id=self.counterparty.code,
            delivers=self.direction == DELIVER,
            account_id=self.account.code,
            counterparty_account_id=self.counterparty_account or None,
            product_id=self.product.isin,
            quantity=self.quantity,
            amount_minor=self.amount_minor,
            settlement_date=self.settlement_date,
            on_hold=self.on_hold,
        )

    def start(self, act: Act) -> None:
        if twin := self._twin():
            instructions.match(act, self.contract, twin.contract)
        else:
            self.move(act, UNMATCHED, self.near_miss())
            side = Side(self.owner(), self.counterparty.code, self.direction == DELIVER)
            matching.list_unmatched(self.request.pk, side, self._sought()[1], self._accounts())

    def product_redeemed(self, act: Act) -> None:
        if self.status != MATCHED:  # A matched one follows its obligation.
            super().product_redeemed(act)

    def nearest(self) -> tuple[Self, str] | None:
        """A waiting instruction that differs in one field alone, and that field."""
        miss = matching.nearest(self._sought(), self._accounts())
        return (miss[0].paper, miss[1]) if miss else None

    def near_miss(self) -> Phrase | None:
        if not (miss := self.nearest()):
            return None
        other, field = miss[0], self.fields[miss[1]]
        ours, theirs = getattr(self, field.name), getattr(other, field.name)
        if field.name == matching.ACCOUNT:
            if ours in ("", other.account.code):  # It is the other side that names another.
                field, ours = self.fields["account"], self.account.code
            else:
                theirs = other.account.code
        return say(
            "It differs from {reference} only in “{field}”: {ours} against {theirs}.",
            reference=other.reference,
            field=field.label,
            ours=field.shown(ours),
            theirs=field.shown(theirs),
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
            if self.counterparty_account:
                filled["account"] = self.counterparty_account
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
        instructions.cancel(act, self.contract)

    def _given(self, right: Right) -> Debit:
        if self.direction == DELIVER:
            return securities(self.account, self.product, right)
        return cash(self.owner(), self.product.currency, right)

    def _set_hold(self, act: Act, on_hold: bool, note: Phrase) -> None:
        self.on_hold = on_hold
        instructions.set_hold(self.contract, on_hold)
        self.tell(act, note)

    def _sought(self) -> Sought:
        """The other side's instruction, as it would have to be."""
        side = Side(self.counterparty.code, self.owner(), self.direction != DELIVER)
        return side, Terms(
            self.product.isin, self.quantity, self.amount_minor, self.settlement_date
        )

    def _accounts(self) -> Accounts:
        return Accounts(self.account.code, self.counterparty_account or None)

    def _twin(self) -> Self | None:
        twin = matching.twin(self._sought(), self._accounts())
        return twin.paper if twin else None
