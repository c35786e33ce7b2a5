"""The deliver or receive instruction.

Each side of an off-market trade sends one, and the two match (Procedures 4.1.1).
"""

from collections import Counter
from collections.abc import Collection, Sequence
from copy import copy
from datetime import date, datetime
from fractions import Fraction
from typing import Self

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.calendar import Time
from core.database import new_row
from core.documents import Block, Buttons, Note
from core.fields import Amount, Choice, Code, DateTime, DueDate, Flag, Quantity, Reference
from core.messages import Message, label_for, msg
from core.money import Money
from core.refusals import Forbidden, Invalid, NotAllowed, TooLate, Unknown
from depository.fields import AccountField, ParticipantField, ProductField, RequestField
from depository.models import Account, Participant
from depository.recycling import queue
from depository.requests import references
from depository.requests.debits import (
    Debit,
    DebitRight,
    authorised_debits,
    cash_debit,
    securities_debit,
)
from depository.requests.declarations import action, sender
from depository.requests.kinds import CANCELLED, Kind
from depository.requests.loading import prefetch_kinds
from depository.requests.permissions import figures_withheld
from depository.requests.reviewed import SETTLEMENT
from ledger import reservations
from ledger.balances import PositionKey
from ledger.journal import Move
from settlement import instructions, matching, matching_differences, matching_forms, suspension
from settlement import obligations as settlement
from settlement.fields import ObligationField, TransactionType
from settlement.instructions import MATCHED
from settlement.matching import (
    DELIVER,
    RECEIVE,
    UNMATCHED,
    MatchingAccounts,
    MatchingSide,
    MatchingTerms,
    MatchKey,
)
from settlement.models import SettlementInstruction

AS_IT_IS = _("Leave this empty to keep the current value.")


class Instruction(Kind[SettlementInstruction]):
    name = "instructions"
    title = _("Deliver or receive instruction")
    guidance = _(
        "Your counterparty enters the opposite one. They match on ISIN, quantity, amount, date and "
        "parties, and then settle gross, usually from 09:00 to 17:30 (4.1.1, 5.3.2)."
    )
    group = SETTLEMENT
    open_statuses = (UNMATCHED, MATCHED)
    allowed_while_suspended = True  # Only to perform its obligations.
    record_model = SettlementInstruction

    direction = Choice(_("Direction"), (DELIVER, RECEIVE))
    account = AccountField(_("Account"), own=True)
    counterparty = ParticipantField(_("Counterparty"))
    product = ProductField()
    quantity = Quantity(_("Quantity"))
    amount_minor = Amount(_("Amount"), zero=True, hint=_("Empty means free of payment.")).optional(
        0
    )
    settlement_date = DueDate(_("Settlement date"))
    on_hold = Flag(_("On hold"), column="hold").optional(False)
    # A plain code: naming another's account must neither list it nor keep it from closing.
    counterparty_account = Code(
        _("Counterparty's account"),
        hint=_("If you name one, only an instruction for that account will match."),
    ).optional("")
    replaces = Reference(
        _("Replaces"),
        hint=_(
            "The reference of your unmatched instruction that this one corrects. That instruction "
            "is cancelled."
        ),
    ).optional("")
    transaction_type = TransactionType(
        _("Transaction type"),
        hint=_("An ISO code, such as PORT, which your messages repeat. Empty means a trade."),
    ).optional("")

    match = RequestField(_("Matched with"), "instructions").computed().progress()
    obligation = ObligationField().computed().progress()
    asks_to_cancel = Flag(_("Cancellation requested")).computed()
    restated_at = DateTime(_("Figures amended at")).computed()

    @property
    def stated_at(self) -> datetime:
        """The quantity and amount allow for the corporate actions that were known at this time."""
        return self.restated_at or self.at

    @classmethod
    def prefetch(cls, act: Act, requests: Sequence[Self]) -> None:
        seekers = [(one._counterpart_key(), one._accounts()) for one in requests]
        demand = Counter(sought for sought, _accounts in seekers)
        matches = matching.load_matches(demand)
        unit_of_work.load(
            Account, [accounts.named for _counterpart_key, accounts in seekers if accounts.named]
        )
        scarce = {
            sought for sought, count in demand.items() if len(matches[sought].numbers) < count
        }
        alone = {(sought, accounts) for sought, accounts in seekers if sought in scarce}
        matching.load_near_misses([side for (side, _terms), _accounts in alone])
        references.prefetch(one.replaces for one in requests if one.replaces)
        numbers = [
            number
            for sought, accounts in set(seekers)
            for number in matches[sought].first(demand[sought], accounts)
        ]
        numbers += [
            agreeing[0]
            for sought, accounts in alone
            for near in matching.near_candidates(*sought)
            for agreeing in near.agreeing(accounts)
        ]
        others = list(unit_of_work.load(SettlementInstruction, numbers).values())
        prefetch_kinds(others)
        both_sides = [*requests, *map(cls.of_record, others)]
        settlement.reserve_references(
            f"{one.owner()}/{one.reference}" for one in both_sides if one.direction == DELIVER
        )
        positions = {(one.account.code, one.product.isin) for one in both_sides}
        queue.prefetch(positions | {(one.owner(), one.product.currency) for one in both_sides})

    def parties(self) -> Collection[str]:
        return [self.owner(), self.counterparty.code]

    def summary(self) -> Message:
        return msg(
            "{owner}: {direction} {quantity} of {isin} for {money}, with {other}",
            owner=self.owner(),
            direction=label_for(self.direction),
            other=self.counterparty.code,
            quantity=self.quantity,
            isin=self.product.isin,
            money=Money(self.amount_minor, self.product.currency),
        )

    def movements(self, act: Act) -> Sequence[Move]:
        ours, theirs = self.account.code, self.counterparty.code
        delivery = Move(ours, theirs, self.product.isin, self.quantity)
        payment = Move(theirs, self.owner(), self.product.currency, self.amount_minor)
        if self.direction == DELIVER:
            return [delivery, payment]
        return [Move(one.destination, one.source, *one[2:]) for one in (delivery, payment)]

    def cover_needed(self) -> tuple[PositionKey, int] | None:
        if self.direction == DELIVER:
            return (self.account.code, self.product.isin), self.quantity
        return (self.owner(), self.product.currency), self.amount_minor

    def due(self, act: Act) -> datetime:
        return act.calendar.at(max(self.settlement_date, act.day), Time.CUT_OFF)

    def validate(self) -> None:
        if self.counterparty.code == self.owner():
            raise Invalid(
                "That account belongs to the counterparty. Between your own accounts, use a "
                "transfer.",
                field="counterparty",
            )
        settlement.require_sane_price(Fraction(self.amount_minor, 100 * self.quantity), "amount")

    def digest(self) -> str:
        """The type only describes the deal, so a duplicate may differ in it."""
        untyped = copy(self)
        untyped.transaction_type = ""
        return Kind.digest(untyped)

    def check(self, act: Act) -> None:
        replaced = self._replaced()
        self._check_terms(act, replaced.settlement_date if replaced else None)

    def counts_towards_quota(self, act: Act) -> bool:
        return not self.replaces

    def _check_terms(self, act: Act, date_before: date | None) -> None:
        if code := self.counterparty_account:
            named = unit_of_work.load(Account, [code]).get(code)
            if not named or named.participant_id != self.counterparty.code:
                raise Unknown(
                    "{participant} has no account {account}.",
                    field="counterparty_account",
                    participant=self.counterparty.code,
                    account=code,
                )
        # A late side may still match an instruction whose date has passed, or correct its own.
        has_passed = act.calendar.last_day(self.settlement_date) < act.day
        # An admitted file's row had its counterpart when the import began.
        has_passed = has_passed and not reservations.is_prechecked_row()
        if has_passed and self.settlement_date != date_before and not self._counterpart():
            raise TooLate("That date has passed.", field="settlement_date")
        self.product.require_not_matured(act.calendar.settlement_day_from(self.settlement_date))
        if self.counterparty.status != Participant.SUSPENDED:
            self.counterparty.require_active()
        elif counterpart := self._counterpart():
            with figures_withheld(act, self.counterparty):
                counterpart._require_may_trade()
        self._require_may_trade()

    def _require_may_trade(self) -> None:
        bought = -self.quantity if self.direction == DELIVER else self.quantity
        suspension.require_may_trade(self.account, self.product, bought, self.amount_minor)

    def debits(self, act: Act) -> Collection[Debit]:
        counterpart = self._counterpart()
        return [
            self._given(DebitRight.INSTRUCTION),
            *([counterpart._given(DebitRight.CONSENT)] if counterpart else []),
        ]

    def consenting_parties(self) -> Collection[str]:
        return [counterpart.request.sender] if (counterpart := self._counterpart()) else []

    def build_record(self, act: Act) -> SettlementInstruction:
        row = self.record or new_row(SettlementInstruction)
        row.owner_id, row.counterparty_id = self.owner(), self.counterparty.code
        row.delivers, row.on_hold = self.direction == DELIVER, self.on_hold
        row.account_id, row.counterparty_account_id = self._accounts()
        row.product_id, row.quantity, row.amount_minor, row.settlement_date = self._terms()
        return row

    def start(self, act: Act) -> None:
        if replaced := self._replaced():
            note = msg("It is replaced by {reference}.", reference=self.reference)
            replaced.set_status(act, CANCELLED, note)
        if counterpart := self._counterpart():
            instructions.match(act, self.record, counterpart.record)
        else:
            self.set_status(act, UNMATCHED, self.near_miss())
            matching.add_candidate(self.request.pk, *self._own(), self._accounts())

    def product_redeemed(self, act: Act) -> None:
        if self.status != MATCHED:  # A matched instruction follows its obligation.
            super().product_redeemed(act)

    def nearest(self) -> tuple[Self, str] | None:
        """A waiting instruction that differs in one field alone, and that field."""
        miss = matching.find_near_miss(self._counterpart_key(), self._accounts())
        return (self.of_record(miss[0]), miss[1]) if miss else None

    def near_miss(self) -> Message | None:
        if not (miss := self.nearest()):
            return None
        other, field = miss[0], self.fields[miss[1]]
        ours, theirs = getattr(self, field.name), getattr(other, field.name)
        if field.name == matching.ACCOUNT:
            # The other side is the one that names a different account.
            if ours in ("", other.account.code):
                field, ours = self.fields["account"], self.account.code
            else:
                theirs = other.account.code
        return msg(
            "It differs from {reference} only in “{field}”: {ours} against {theirs}.",
            reference=other.reference,
            field=field.label,
            ours=self.shown(field, ours),
            theirs=other.shown(field, theirs),
        )

    def explain(self, act: Act) -> Sequence[Block]:
        if self.status != UNMATCHED:
            return []
        trouble = matching_forms.duplicate_warning(self) or self.near_miss()
        lapses_at = instructions.lapses_at(act, self.settlement_date)
        return [
            *([Note(trouble, warning=True)] if trouble else []),
            Note(msg("Unless it is matched, it lapses at {at}.", at=lapses_at)),
            *matching_differences.comparison(self),
            Buttons(
                matching_forms.matching_links(act.actor.party, self) if act.actor.may_write else []
            ),
        ]

    @action(
        _("Amend"),
        by=sender,
        when=[UNMATCHED],
        amount_minor=Amount(_("Amount"), zero=True, hint=AS_IT_IS).optional(),
        quantity=Quantity(_("Quantity"), hint=AS_IT_IS).optional(),
        settlement_date=DueDate(_("Settlement date"), hint=AS_IT_IS).optional(),
        product=ProductField().optional(),
        account=AccountField(_("Account"), own=True, hint=AS_IT_IS).optional(),
        counterparty_account=Code(_("Counterparty's account"), hint=AS_IT_IS).optional(),
    )
    def amend(self, act: Act, **values: object) -> None:
        changes = {
            name: new for name, new in values.items() if new not in (None, getattr(self, name))
        }
        if not changes:
            raise Invalid("Enter at least one term that differs.")
        owner, date_before = self.request.sender, self.settlement_date
        amended = copy(self)
        vars(amended).update(changes)
        if amended.owner() != owner:
            raise Forbidden("{code} can send this only for itself.", field="account", code=owner)
        if "product" in changes:
            amended.require_whole_sums(self.inputs, vars(amended))
        amended.validate()
        amended.require_usable_objects()
        amended._check_terms(act, date_before)
        vars(self).update(changes)
        if changes.keys() & {"product", "quantity", "amount_minor"}:
            self.restated_at = act.as_of
        self.build_record(act)
        self.add_note(act, msg("Amended: {summary}", summary=self.summary()))
        matching.forget_candidates()
        if counterpart := self._counterpart():
            with authorised_debits(act, self, self.debits(act)):
                instructions.match(act, self.record, counterpart.record)

    def _is_released(self, act: Act) -> bool:
        return not self.on_hold

    @action(
        _("Hold"),
        by=sender,
        when=open_statuses,
        only_if=_is_released,
        in_any_status=True,
    )
    def hold(self, act: Act) -> None:
        self._set_hold(act, True, msg("It is on hold."))

    def _is_held(self, act: Act) -> bool:
        return self.on_hold

    @action(
        _("Release"),
        by=sender,
        when=open_statuses,
        only_if=_is_held,
        in_any_status=True,
    )
    def release(self, act: Act) -> None:
        self._set_hold(act, False, msg("It is released."))

    def _has_not_asked_to_cancel(self, act: Act) -> bool:
        return not self.asks_to_cancel

    @action(_("Cancel"), by=sender, when=open_statuses, only_if=_has_not_asked_to_cancel)
    def cancel(self, act: Act) -> None:
        instructions.cancel(act, self.record)

    def _given(self, right: DebitRight) -> Debit:
        if self.direction == DELIVER:
            return securities_debit(self.account, self.product, right)
        return cash_debit(self.owner(), self.product.currency, right)

    def _set_hold(self, act: Act, on_hold: bool, note: Message) -> None:
        self.on_hold = on_hold
        instructions.set_hold(self.record, on_hold)
        self.add_note(act, note)

    def _counterpart_key(self) -> MatchKey:
        """The key that the other side's instruction must have to match."""
        side = MatchingSide(self.counterparty.code, self.owner(), self.direction != DELIVER)
        return side, self._terms()

    def _own(self) -> MatchKey:
        return MatchingSide(
            self.owner(), self.counterparty.code, self.direction == DELIVER
        ), self._terms()

    def _terms(self) -> MatchingTerms:
        return MatchingTerms(
            self.product.isin, self.quantity, self.amount_minor, self.settlement_date
        )

    def _replaced(self) -> Self | None:
        if not self.replaces:
            return None
        rows = references.find_requests(self.replaces)
        row = next((r for r in rows if (r.sender, r.kind) == (self.owner(), self.name)), None)
        if not row:
            raise Unknown(
                "“{key}” is not on record. Check the code.", field="replaces", key=self.replaces
            )
        if row.status != UNMATCHED:
            raise NotAllowed(
                "{reference} is {status}. Only an unmatched instruction can be replaced.",
                field="replaces",
                reference=row.reference,
                status=label_for(row.status),
            )
        return self.of_record(unit_of_work.get(SettlementInstruction, row.pk))

    def _accounts(self) -> MatchingAccounts:
        return MatchingAccounts(self.account.code, self.counterparty_account or None)

    def _counterpart(self) -> Self | None:
        counterpart = matching.find_match(self._counterpart_key(), self._accounts())
        return self.of_record(counterpart) if counterpart else None
