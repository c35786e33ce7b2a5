"""The give-up, by which a member hands its side of a trade to a custodian (Procedures 5.2.6)."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Self

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.calendar import Time
from core.fields import Choice, Quantity
from core.messages import Message, Translatable, label_for, msg
from core.refusals import Forbidden, NotAllowed, TooLate
from depository.fields import AccountField, ParticipantField
from depository.jobs import record_job
from depository.models import Account, Participant, Product
from depository.requests.debits import Debit, DebitRight, cash_debit, securities_debit
from depository.requests.declarations import action, sender
from depository.requests.kinds import CANCELLED, COMPLETED, LAPSED, PENDING, REJECTED, Kind, acts_as
from depository.requests.reviewed import SETTLEMENT, reason_field, reason_note
from ledger import reservations
from ledger.journal import Move
from settlement import claim_changes, multicurrency, trade_parts
from settlement.fields import ObligationField
from settlement.models import EXCHANGE, GiveUpOffer, Obligation
from settlement.obligations import hand_over, part_reference, reserve_references, split


class GiveUp(Kind[GiveUpOffer]):
    name = "give_ups"
    title = _("Give-up")
    guidance = _(
        "The custodian may accept until the business day after the trade, usually at 15:30. "
        "Once taken up, it cannot be reversed (5.2.6)."
    )
    group = SETTLEMENT
    allowed_while_suspended = True
    record_model = GiveUpOffer

    obligation = ObligationField()
    side = Choice(_("Your side"), ("seller", "buyer"))
    custodian = ParticipantField(_("Custodian"))
    quantity = Quantity(_("Quantity"))

    # What `accept` has just taken up, and on which account.
    taken_minor, taken_to = 0, ""

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        custodians = Participant.objects.filter(roles__contains=["custodian"])
        return {"custodian": custodians.exclude(pk=act.actor.party).values_list("pk", flat=True)}

    @classmethod
    def is_offered_to(cls, act: Act) -> bool:
        return acts_as(act, "member")

    @classmethod
    def prefetch(cls, act: Act, requests: Sequence[Self]) -> None:
        trades = trade_parts.load([one.obligation for one in requests])
        _offers_on({part for one in requests for part in trades[one.obligation.pk]})
        unit_of_work.load(Participant, {one.owner() for one in requests})

    @classmethod
    def prefetch_stored(cls, requests: Sequence[Self]) -> None:
        if unit_of_work.current():
            pending = [one for one in requests if one.status == PENDING]
            trade_parts.load([one.obligation for one in pending])
            reserve_references(part_reference(one.obligation, one.reference) for one in pending)

    def owner(self) -> str:
        """Use the stored sender, since another give-up may since have taken the obligation."""
        return (
            self.request.sender if hasattr(self, "request") else getattr(self.obligation, self.side)
        )

    def taker(self) -> str:
        return self.custodian.code

    def parties(self) -> Collection[str]:
        return [self.taker()]

    def summary(self) -> Message:
        return msg(
            "{quantity} of {isin} in {obligation}, to {custodian}",
            quantity=self.quantity,
            isin=self.obligation.isin,
            obligation=self.obligation,
            custodian=self.taker(),
        )

    def movements(self, act: Act) -> Sequence[Move]:
        """The seller's side delivers, and the buyer's receives and pays."""
        ends = (self.taker(), self.obligation.buyer)
        if self.side == "buyer":
            ends = (self.obligation.seller, self.taker())
        paid = Move(ends[1], ends[0], self.obligation.currency, self.taken_minor)
        return [Move(*ends, self.obligation.isin, self.quantity), paid]

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        if not self.taken_to:
            return []
        due = self.obligation.settlement_date
        return [(_("Settlement date"), due), (_("Account"), self.taken_to)]

    def due(self, act: Act) -> datetime:
        return act.calendar.next_business_day_deadline(self.obligation.trade_date, Time.GIVE_UPS_BY)

    def relies_on(self) -> Collection[str]:
        return [reservations.reservation_key("give-ups", self.obligation.pk, self.side)]

    def check(self, act: Act) -> None:
        reservations.require_unreserved(*self.relies_on())
        owner = unit_of_work.load(Participant, [self.owner()]).get(self.owner())
        if not owner or "member" not in owner.roles:
            raise Forbidden("Only a member of the exchange can give up a trade (5.2.6).")
        if act.as_of >= self.due(act):
            raise TooLate("Give-ups closed at {deadline} (5.2.6).", deadline=self.due(act))
        numbers = [part.pk for part in trade_parts.all_parts(self.obligation)]
        if "custodian" in owner.roles and self._has_taken_up(numbers):
            raise NotAllowed("What has been taken up cannot be given up again (5.2.6).")
        known = _offers_on(numbers)
        offers = unit_of_work.load(
            GiveUpOffer, [offer for part in numbers for offer in known[part]]
        )
        standing = (
            one for one in offers.values() if (one.status, one.side) == (PENDING, self.side)
        )
        self._require_available(sum(one.quantity for one in standing))

    def build_record(self, act: Act) -> GiveUpOffer:
        _offers_on([self.obligation.pk])[self.obligation.pk].append(self.request.pk)
        return GiveUpOffer(obligation=self.obligation, side=self.side, quantity=self.quantity)

    def taken_on(self, act: Act, account: Account | None) -> Collection[Debit]:
        one, own = self.obligation, self._account_for(account)
        if self.side == "seller":
            return [securities_debit(own, Product(pk=one.isin), DebitRight.INSTRUCTION)]
        return [cash_debit(own.participant_id, one.currency, DebitRight.INSTRUCTION)]

    @action(
        _("Take up"),
        by=taker,
        until=due,
        rule="5.2.6",
        awaited=True,
        debits=taken_on,
        account=AccountField(
            _("Account"), own=True, hint=_("Empty means your settlement account.")
        ).optional(),
    )
    def accept(self, act: Act, account: Account | None) -> None:
        self._require_available(0)
        own, left, taken = self._account_for(account), self.quantity, []
        for whole in self._remaining_parts():
            if left:
                taken.append(self._take_up(act, whole, min(left, whole.quantity), own))
                left -= taken[-1].quantity
        self.taken_minor, self.taken_to = sum(part.amount_minor for part in taken), own.code
        references = [part.reference for part in taken]
        self.set_status(
            act, COMPLETED, msg("It settles as obligation {reference}.", reference=references)
        )

    @action(_("Reject"), by=taker, until=due, rule="5.2.6", reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self.set_status(act, REJECTED, reason_note(reason))

    @action(_("Cancel"), by=sender)
    def cancel(self, act: Act) -> None:
        self.set_status(act, CANCELLED)

    def lapse_if_late(self, act: Act) -> None:
        if act.as_of >= self.due(act):
            self.set_status(act, LAPSED, msg("No answer counts as a rejection (5.2.6)."))

    def _take_up(self, act: Act, whole: Obligation, quantity: int, account: Account) -> Obligation:
        part, terms = whole, multicurrency.terms_of(whole)
        if quantity < whole.quantity:
            part = split(act, whole, quantity, self.reference)
            claim_changes.split_claims(act, whole, part)
            multicurrency.sync_legs(act, whole, terms)
        if self.side == "buyer":
            kept_minor = 0 if part is whole else whole.amount_minor
            multicurrency.refund(act, whole, part.amount_minor, kept_minor)
        hand_over(act, part, self.side, account)
        multicurrency.sync_legs(act, part, terms)
        act.audit(part.subject, msg("Taken up by {custodian}", custodian=self.taker()))
        return part

    def _remaining_parts(self) -> list[Obligation]:
        """The other side's give-ups may have split the trade. An offer covers all its parts."""
        return [
            part
            for part in trade_parts.all_parts(self.obligation)
            if part.status == PENDING and getattr(part, self.side) == self.owner()
        ]

    def _has_taken_up(self, obligations: Collection[int]) -> bool:
        taken = GiveUpOffer.objects.filter(obligation__in=obligations, status=COMPLETED)
        return taken.filter(side=self.side, request__data__custodian=self.owner()).exists()

    def _account_for(self, account: Account | None) -> Account:
        transit = self.custodian.accounts.filter(type=Account.TRANSIT, closed_on=None)
        account = account or unit_of_work.get_or_compute(
            Account, ("transit", self.taker()), transit.first
        )
        if not account:
            raise NotAllowed("You have no settlement account. Name an account.", field="account")
        if account.participant_id != self.taker():
            raise Forbidden("That account is not yours.", field="account")
        account.require_open()
        return account

    def _require_available(self, already_offered: int) -> None:
        if "custodian" not in self.custodian.roles or self.taker() == self.owner():
            raise NotAllowed("Name another participant that is a custodian.", field="custodian")
        self.custodian.require_active()
        if self.obligation.origin != EXCHANGE:
            raise NotAllowed("Only an exchange trade can be given up (5.2.6).", field="obligation")
        own = self._remaining_parts()
        if not own and self.obligation.status != PENDING:
            raise NotAllowed(
                "The obligation is {status}.", status=label_for(self.obligation.status)
            )
        if self.quantity > (limit := sum(part.quantity for part in own) - already_offered):
            raise NotAllowed("The maximum is {limit}.", field="quantity", limit=limit)


def _offers_on(obligations: Collection[int]) -> dict[int, list[int]]:
    """The numbers of the offers that are pending, or were when the unit of work began."""
    known = unit_of_work.cache_for("give-up offers")
    if missing := [one for one in obligations if one not in known]:
        known.update({one: [] for one in missing})
        for offer in GiveUpOffer.objects.filter(obligation__id__any=missing, status=PENDING):
            known[offer.obligation_id].append(unit_of_work.identity_map(offer).pk)
    return known


lapse = record_job(
    "lapse_give_up",
    _("Lapsing a request"),
    lambda act: GiveUpOffer.objects.filter(status=PENDING).order_by("pk"),
    lambda act, offer: GiveUp.of_record(offer).lapse_if_late(act),
)
