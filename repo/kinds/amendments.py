"""Requests that change a repo by common consent: a new closing date, annulment and substitution
(KASE repo Rules 30 to 32-1, 35).
"""

from collections.abc import Collection, Sequence
from copy import copy
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from billing import charges
from core import effects, unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.documents import Block
from core.fields import Amount, Date, Text
from core.messages import Translatable, label_for, msg
from core.money import KZT, Money, to_places
from core.parameters import Parameter
from core.refusals import NotAllowed, TooLate
from depository.fields import ProductField, RequestField
from depository.requests.declarations import action, sender
from depository.requests.kinds import CANCELLED, COMPLETED, PENDING, REJECTED, Kind
from depository.requests.reviewed import reason_field, reason_note
from ledger.balances import free
from repo import defaults, documents, eligibility, legs, pricing, readiness, second_attempts
from repo.ending import end_repo
from repo.kinds.deals import RepoDeal
from repo.kinds.restrictions import REPO
from repo.markets import AIX, AUTO, BUYER, DIRECT, SELLER, SIDES
from repo.models import ANNULLED, OPEN, TERMINATED, Repo
from settlement.models import ESCALATED

CHANGE_FEE = Parameter(
    "repo_change_fee",
    Amount(_("Fee for moving an automatic or netting repo's closing, KZT"), zero=True),
    "0",
)


class RepoAmendment(Kind):
    group = REPO
    allowed_while_suspended = True

    repo = RequestField(_("Repo"), RepoDeal.name)
    reason = reason_field()
    agreed_by = Text(_("Agreed by")).computed("").progress()
    # A digest of the figures that the sender agreed to.
    proposed_figures = Text(_("Figures as proposed")).computed("").progress()

    @classmethod
    def is_offered_to(cls, act: Act) -> bool:
        return RepoDeal.is_offered_to(act)

    @property
    def deal(self) -> Repo:
        return unit_of_work.get(Repo, self.repo.pk)

    def owner(self) -> str:
        return self.deal.party(SELLER)

    def may_be_sent_by(self, participant: str) -> bool:
        return participant in self.deal.sides()

    def parties(self) -> Collection[str]:
        return self.deal.parties()

    def yet_to_agree(self) -> Collection[str]:
        return set(self.parties()) - set(self.agreed_by.split())

    def due(self, act: Act) -> datetime:
        return readiness.cut_off(act, self.deal)

    def require_status(self, status: str) -> None:
        if self.deal.status != status or legs.closing(self.deal).status == ESCALATED:
            raise NotAllowed(
                "The repo is {status}.", field="repo", status=label_for(self.deal.status)
            )

    def facts(self) -> list[tuple[Translatable, object]]:
        hidden = self.fields["proposed_figures"].label
        return [(label, value) for label, value in super().facts() if label != hidden]

    def agreed_figures(self, act: Act) -> object:
        return [value for _label, value in self.terms(act)]

    def start(self, act: Act) -> None:
        if not act.actor.is_replay:  # In a replay nobody is shown any figures.
            self.proposed_figures = effects.digest(self.agreed_figures(act))
        self.agree(act)

    def apply(self, act: Act) -> None:
        raise NotImplementedError

    @action(_("Agree"), by=yet_to_agree, awaited=True, four_eyes=True)
    def agree(self, act: Act) -> None:
        self.check(act)
        if self.proposed_figures and self.proposed_figures != effects.digest(
            self.agreed_figures(act)
        ):
            raise NotAllowed(
                "Its figures have changed since it was proposed. Its sender must cancel it and "
                "propose it again."
            )
        self.agreed_by = f"{self.agreed_by} {act.actor.party}".strip()
        if self.yet_to_agree():
            self.set_status(act, PENDING, msg("{party} has agreed.", party=act.actor.party))
        else:
            self.set_status(act, COMPLETED)
            self.apply(act)

    @action(_("Reject"), by=yet_to_agree, reason=reason_field())
    def reject(self, act: Act, reason: str) -> None:
        self.set_status(act, REJECTED, reason_note(reason))
        self.refused(act)

    def refused(self, act: Act) -> None:
        pass

    @action(_("Cancel"), by=sender)
    def cancel(self, act: Act) -> None:
        self.set_status(act, CANCELLED)


class DateChange(RepoAmendment):
    name = "repo_date_changes"
    title = _("Change a repo's closing date")
    guidance = _(
        "Both sides and their confirmers must agree, and the closing amount is worked out again. "
        "Only a direct repo can be extended (Rules 30, 30-1)."
    )

    closing_date = Date(_("New closing date"))

    def parties(self) -> Collection[str]:
        # Outside the direct market, the exchange's broker makes the change.
        return {*super().parties(), *([] if self.deal.market == DIRECT else [CSD])}

    def check(self, act: Act) -> None:
        deal, day = self.deal, self.closing_date
        if act.calendar.at(day, Time.CUT_OFF) <= act.as_of:
            raise TooLate("That date has passed.", field="closing_date")
        self.require_status(OPEN)
        if deal.market == AIX:
            raise NotAllowed("An AIX repo closes at the end of its fixed term (AIX CSD 6-1.2.2).")
        if day <= deal.opening_date or day == deal.closing_date:
            raise NotAllowed("Choose another date, after the opening.", field="closing_date")
        if day > deal.closing_date:
            if deal.market != DIRECT or DIRECT not in deal.product.repo_markets:
                raise NotAllowed(
                    "Only a direct repo in a listed security can be extended (Rules 30)."
                )
            if (day - deal.opening_date).days > eligibility.MAX_DIRECT_DAYS:
                raise NotAllowed(
                    "A direct repo runs for 90 days at most (Rules 15).", field="closing_date"
                )
            closing_date = act.calendar.settlement_day_from(day)
            eligibility.require_no_redemption(deal.product, deal.opening_date, closing_date)
            for side in SIDES:
                deal.account(side).participant.require_active()
        pricing.require_sane(self._moved(act))

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        return documents.figures(self._moved(act))

    def agreed_figures(self, act: Act) -> object:
        """No figures are fixed: a split or a closed day changes them, as it does the repo's own."""
        return None

    def _moved(self, act: Act) -> Repo:
        trial = copy(self.deal)
        pricing.set_closing(act, trial, self.closing_date)
        return trial

    def explain(self, act: Act) -> Sequence[Block]:
        return [documents.deal_facts(self._moved(act))] if self.status == PENDING else []

    def apply(self, act: Act) -> None:
        deal = self.deal
        deal.close_early_by = None
        readiness.move_closing(act, deal, self.closing_date)
        deal.workflow.add_note(act, msg("It now closes on {day}.", day=deal.closing_date))
        if deal.market != DIRECT:
            fee = Money(CHANGE_FEE.on(act.day), KZT)
            detail = msg("Change of the closing date (Rules 30-1)")
            charges.save_charges(
                [
                    charges.build_charge(
                        act, self.request.sender, "repo_fee", self.reference, fee, detail
                    )
                ]
            )


class Annulment(RepoAmendment):
    name = "repo_annulments"
    title = _("Annul a repo's closing leg")
    guidance = _(
        "Annuls the whole closing leg of a direct repo, if both sides agree. Compensation payments "
        "are not returned (Rules 31; Agreement 32)."
    )

    def check(self, act: Act) -> None:
        self.require_status(OPEN)
        if self.deal.market != DIRECT:
            raise NotAllowed("Only a direct repo can be annulled (Rules 31).", field="repo")

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        """The annulled payment is net of the compensation payments, which are then lost."""
        return [(_("Closing payment that is annulled"), self.deal.money(legs.net_minor(self.deal)))]

    def apply(self, act: Act) -> None:
        end_repo(act, self.deal, ANNULLED)


class Substitution(RepoAmendment):
    name = defaults.SUBSTITUTIONS
    title = _("Substitute a repo's securities")
    guidance = _(
        "For the seller in an automatic repo who lacks the securities, before it opens. If the "
        "buyer refuses, the repo ends and you pay both fees (Rules 32, 35)."
    )

    product = ProductField()

    def may_be_sent_by(self, participant: str) -> bool:
        return participant == self.deal.party(SELLER)

    def parties(self) -> Collection[str]:
        return self.deal.sides()

    def check(self, act: Act) -> None:
        deal = self.deal
        if deal.market != AUTO:
            raise NotAllowed("Only an automatic repo's securities can be substituted (Rules 32-1).")
        self.require_status(PENDING)
        if free(deal.seller_account.code, deal.product.isin) >= deal.units:
            raise NotAllowed(
                "The seller has the securities, so they cannot be substituted (Rules 32)."
            )
        if self.product == deal.product or self.product.currency != deal.currency:
            raise NotAllowed("Choose another security in the same currency.", field="isin")
        eligibility.require_eligible_product(act, self.product, AUTO, deal.closing_date)
        self._reprice(act, copy(self.deal))

    def terms(self, act: Act) -> list[tuple[Translatable, object]]:
        return documents.figures(self._reprice(act, copy(self.deal)))

    def apply(self, act: Act) -> None:
        deal = self._reprice(act, self.deal)
        # The request shows the terms as they now stand.
        vars(deal.workflow).update(product=deal.product, rate=deal.rate, closing_price=None)
        second_attempts.reset(deal)
        legs.follow_substitution(act, deal)
        deal.workflow.add_note(
            act, msg("The securities are now {isin} (Rules 32).", isin=self.product.isin)
        )

    def refused(self, act: Act) -> None:
        if self.deal.status == PENDING and act.actor.party == self.deal.party(BUYER):
            end_repo(
                act,
                self.deal,
                TERMINATED,
                msg("The buyer refused a substitution (Rules 35)."),
                SELLER,
            )

    def _reprice(self, act: Act, deal: Repo) -> Repo:
        deal.rate, deal.closing_price = to_places(deal.exact_rate, 6), None
        deal.product = self.product
        pricing.price_repo(act, deal)
        return deal
