"""How a repo ends: fees, defaults and penalties (Rules 34 to 37-2; Agreement 41 to 43)."""

from decimal import Decimal

from django.utils.translation import gettext_lazy as _

from billing import charges
from core.acts import Act
from core.fields import Choices, Percent
from core.money import Money, percent_of
from core.parameters import Parameter
from core.phrases import Phrase, say
from ledger.journal import Lock, post
from repo import formulas
from repo.deal import OPEN, PENDING, TERMINATED
from repo.markets import BUYER, SELLER, SIDES, other
from repo.revaluation import Revalued
from settlement import gross, obligations
from settlement.models import REPO_CLOSE, REPO_OPEN

FEE = Parameter(
    "repo_fee_percent",
    Percent(_("KASE's fee for each side, % of the opening amount"), zero=True),
    "0",
)
OPENING_PENALTY_PERCENT = Decimal("0.1")


class Endable(Revalued):
    ready_sides = Choices(_("Ready to close"), SIDES).kept([])
    no_retry_sides = Choices(_("Refused a second attempt"), SIDES).kept([])

    def end(self, act: Act, status: str, note: Phrase | None = None, guilty: str = "") -> None:
        """The status is stored first, so that cancelling the legs finds the repo already ended."""
        if self.status == OPEN and status == TERMINATED and self.rules.locks_securities:
            lock = Lock(
                self.buyer_account.code, self.product.isin, -self.units, self.request.subject
            )
            post(act, "repo_unlock", self.request.key, locks=[lock])
        self.call_minor = self.called_side = self.entitled = None
        self.move(act, status, note)
        obligations.cancel(act, self.request.obligations.all(), say("Its repo has ended."))
        if self.rules.is_kase:
            rate = FEE.on(self.opening_date)
            fee = Money(percent_of(self.opening_minor, rate), self.currency)
            detail = say(
                "{rate}% of {base}", rate=rate, base=Money(self.opening_minor, self.currency)
            )
            charges.record(
                charges.draft(
                    act, self.party(guilty or side), "repo_fee", self.reference, fee, detail
                )
                for side in SIDES
            )

    def abandon(self, act: Act, status: str, why: Phrase) -> None:
        if self.status in (PENDING, OPEN):
            self.end(act, TERMINATED, why)
        else:
            self.move(act, status, why)

    def default(self, act: Act) -> None:
        """End a repo whose gross closing leg, or whose opening leg, has missed the cut-off."""
        is_opening = self.status == PENDING
        culprits = self._lacking(act, is_opening)
        if not is_opening:
            culprits |= {side for side in self.rules.must_be_ready if side not in self.ready_sides}
        # Chapter 4 of the Rules does not reach the netting market (37-1), nor AIX.
        guilty = min(culprits) if len(culprits) == 1 and self.rules.penalises_opening else ""
        if guilty and other(guilty) not in self.no_retry_sides:
            self._penalise(act, guilty, is_opening)
        note = (
            say("The opening leg did not settle.")
            if is_opening
            else say("The closing leg did not settle.")
        )
        if guilty:
            note = say("{note} At fault: {party}.", note=note, party=self.party(guilty))
        self.end(act, TERMINATED, note, guilty)

    def _lacking(self, act: Act, is_opening: bool) -> set[str]:
        leg = self.leg(REPO_OPEN if is_opening else REPO_CLOSE)
        balances = gross.balances_for(act, [leg])
        deliverer = SELLER if is_opening else BUYER
        payer = other(deliverer) if leg.payer == leg.buyer else deliverer
        needs = zip((deliverer, payer), gross.needs(leg), strict=True)
        return {side for side, (key, size) in needs if balances[key] < size}

    def _penalise(self, act: Act, guilty: str, is_opening: bool) -> None:
        if is_opening:
            amount_minor = percent_of(self.opening_minor, OPENING_PENALTY_PERCENT)
            detail = say("0.1% of the opening amount (Rules 34)")
        elif self.rules.penalises_closing:
            amount_minor = formulas.closing_penalty_minor(
                self.valued(act.as_of, Decimal(0)).gap,
                self.opening_minor,
                self.exact_rate,
                (act.day - self.opening_date).days,
                self.basis,
                seller_guilty=guilty == SELLER,
            )
            detail = say("The uncovered sum, and interest at five points more (Agreement 42)")
        else:
            return
        penalty = charges.draft(
            act,
            self.party(guilty),
            "repo_penalty",
            self.reference,
            Money(amount_minor, self.currency),
            detail,
            injured=self.party(other(guilty)),
            owed_to_injured_minor=amount_minor,
        )
        charges.record([penalty])
