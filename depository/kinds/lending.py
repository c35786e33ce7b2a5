"""Securities lending: approvals, agreements, loans and returns (Procedures 1.1, section 6)."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import cast

from django.db.models import Sum
from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from core.acts import Act
from core.documents import Block, Buttons, Link
from core.events import Event
from core.fields import Choice, Quantity
from core.messages import Message, label_for, msg
from core.refusals import NotAllowed
from depository.fields import ParticipantField, ProductField, RequestField
from depository.kinds.transfers import Transfer
from depository.models import Account, Participant, Product, SecuritiesLoan, TransferOrder
from depository.models.statuses import RequestStatus
from depository.models.transfers import WAITING, FreeDelivery
from depository.requests.kinds import COMPLETED, LAPSED, acts_as, participant_of
from depository.requests.reviewed import ACTIVE, MEMBERSHIP, Revocable

LENDING = _("Lending")
ON_LOAN, RETURNED = RequestStatus.ON_LOAN, RequestStatus.RETURNED
MARKET_MAKING = "market_making"

# Sent when an account borrows to deliver. A subscriber refuses more than the account lacks.
borrowing_to_deliver = Event[[Account, Product, int]]()


def require_approved(participant: Participant, approval: str) -> None:
    if approval not in participant.approvals:
        raise NotAllowed(
            "{code} is not an approved {role} (6.3.3).",
            code=participant.code,
            role=label_for(approval),
        )


def is_market_maker(participant: Participant) -> bool:
    return {"member", "market_maker"} <= set(participant.roles)


class ActivityApproval(Revocable):
    name = "approvals"
    title = _("Apply to lend, borrow or upload")
    guidance = _(
        "A lender or borrower attaches the documents below (6.3.3). An uploader may send "
        "book-building and primary-market files (5.3.2), and needs none."
    )
    group = MEMBERSHIP
    service_days = 10
    approval_needs_four_eyes = True
    documents = {
        "systems": _("Description of your systems"),
        "staff": _("The staff involved"),
        "controls": _("Internal controls"),
        "undertaking": _("Undertaking to act in good faith"),
    }

    participant = ParticipantField(own=True)
    approval = Choice(_("Approval to act as"), Participant.APPROVALS)

    @classmethod
    def form_options(cls, act: Act) -> Mapping[str, Iterable[object]]:
        held = participant.approvals if (participant := participant_of(act)) else []
        return {"approval": [one for one in Participant.APPROVALS if one not in held]}

    @classmethod
    def documents_on_form(cls) -> dict[str, tuple[StrOrPromise, bool]]:
        return {name: (label, False) for name, label in cls.documents.items()}

    def needed_documents(self) -> Collection[str]:
        return [] if self.approval == "uploader" else self.documents

    def check(self, act: Act) -> None:
        if self.approval in self.participant.approvals:
            raise NotAllowed("You have this approval already.", field="approval")

    def grant(self, act: Act) -> None:
        self.participant.approvals.append(self.approval)
        self.participant.save()

    def undo_grant(self, act: Act) -> None:
        self.participant.approvals.remove(self.approval)
        self.participant.save()


class MarketMakerRegistration(Revocable):
    name = "market_maker_registrations"
    title = _("Market maker's registration")
    guidance = _(
        "A market maker files one for each security for which the exchange has registered it. It "
        "may borrow any other security only to cover a delivery (1.1)."
    )
    group = LENDING
    documents = {"registration": _("The exchange's confirmation")}

    participant = ParticipantField(own=True)
    product = ProductField()

    @classmethod
    def is_offered_to(cls, act: Act) -> bool:
        participant = participant_of(act)
        return not participant or is_market_maker(participant)

    def summary(self) -> Message:
        return msg(
            "{code} makes a market in {isin}", code=self.participant.code, isin=self.product.isin
        )

    def check(self, act: Act) -> None:
        if not is_market_maker(self.participant):
            raise NotAllowed(
                "{code} is not a market maker (1.1).",
                field="participant",
                code=self.participant.code,
            )
        if self.is_in_force(self.participant, self.product):
            raise NotAllowed("This registration is on file already.", field="isin")

    @classmethod
    def is_in_force(cls, participant: Participant, product: Product) -> bool:
        return cls.stored(ACTIVE, participant=participant.code, isin=product.isin).exists()

    @classmethod
    def was_ever_granted(cls, participant: Participant) -> bool:
        return cls.stored(
            ACTIVE, RequestStatus.REVOKED, LAPSED, participant=participant.code
        ).exists()


class LendingAgreement(Revocable):
    name = "lending_agreements"
    title = _("File a lending agreement")
    guidance = _(
        "The borrower files it. Collateral and corporate actions are settled between the lender "
        "and the borrower (6.3.2)."
    )
    group = LENDING
    service_days = 5
    documents = {"agreement": _("The signed agreement")}

    borrower = ParticipantField(_("Borrower"), own=True)
    lender = ParticipantField(_("Lender"))
    master = Choice(_("Master agreement"), ("gmsla_2010", "msla_2017", "other"))

    def parties(self) -> Collection[str]:
        return [self.borrower.code, self.lender.code]

    def check(self, act: Act) -> None:
        require_approved(self.borrower, "borrower")
        require_approved(self.lender, "lender")
        self.lender.require_active()


class Loan(Transfer[SecuritiesLoan]):
    name = "loans"
    title = _("Lend securities")
    guidance = _(
        "The lender sends it, and it executes like any transfer between participants (6.3.3)."
    )
    group = LENDING
    open_statuses = (*WAITING, ON_LOAN)
    allowed_while_suspended = False
    record_model = SecuritiesLoan

    purpose = Choice(_("Purpose of the loan"), (MARKET_MAKING, "settlement_fail"))
    outstanding = Quantity(_("Still on loan")).computed()

    @classmethod
    def is_offered_to(cls, act: Act) -> bool:
        return acts_as(act, "lender")

    def check(self, act: Act) -> None:
        super().check(act)
        # A replay may leave registrations out, as it does other paperwork.
        if self.purpose == MARKET_MAKING and not act.actor.is_replay:
            self._require_registration()

    def require_sendable(self) -> None:
        super().require_sendable()
        lender, borrower = self.from_account.participant, self.to_account.participant
        require_approved(lender, "lender")
        require_approved(borrower, "borrower")
        if not LendingAgreement.in_status(ACTIVE, lender=lender.code, borrower=borrower.code):
            raise NotAllowed(
                "The lender and the borrower have no approved lending agreement on file (6.3.2)."
            )
        if self.purpose == MARKET_MAKING:
            if not is_market_maker(borrower):
                raise NotAllowed("The borrower is not a market maker (1.1).", field="purpose")
            # Without any registration, the loan comes from a replay or from an earlier release.
            if MarketMakerRegistration.was_ever_granted(borrower):
                self._require_registration()

    def require_receivable(self) -> None:
        borrower = self.to_account.participant
        makes_the_market = self.purpose == MARKET_MAKING or (
            is_market_maker(borrower)
            and MarketMakerRegistration.is_in_force(borrower, self.product)
        )
        if not makes_the_market or borrower.status != Participant.ACTIVE:
            borrowing_to_deliver(self.to_account, self.product, self.quantity)

    def _require_registration(self) -> None:
        if not MarketMakerRegistration.is_in_force(self.to_account.participant, self.product):
            raise NotAllowed(
                "{code} has no market maker's registration for {isin} on file (1.1).",
                field="isin",
                code=self.receiver(),
                isin=self.product.isin,
            )

    def executed(self, act: Act) -> None:
        self.record.outstanding = self.quantity
        self.set_status(act, ON_LOAN)

    def explain(self, act: Act) -> Sequence[Block]:
        if self.status != ON_LOAN or act.actor.party != self.receiver() or not act.actor.may_write:
            return []
        filled = {
            "loan": self.request.key,
            "isin": self.product.isin,
            "quantity": str(self.outstanding),
            "from_account": self.to_account.code,
            "to_account": self.from_account.code,
        }
        return [Buttons([Link(LoanReturn.title, "new", LoanReturn.name, filled)])]


class LoanReturn(Transfer):
    name = "loan_returns"
    title = _("Return a loan")
    guidance = _("The borrower sends it, for all or part of a loan (6.3.3).")
    group = LENDING

    loan = RequestField(_("Loan"), Loan.name, hint=_("The loan's reference, such as A/L1."))

    def is_new_business(self) -> bool:
        return False

    def check(self, act: Act) -> None:
        super().check(act)
        loan = Loan.of(self.loan)
        goes_back = self.owner() == loan.receiver() and self.receiver() == loan.owner()
        if not goes_back or self.product != loan.product:
            raise NotAllowed(
                "A return goes from the borrower to the lender, in the same security.", field="loan"
            )
        others = TransferOrder.objects.filter(returns=self.loan.pk, status__in=WAITING)
        others = others.exclude(pk=self.record.pk) if self.record else others
        returning = others.aggregate(total=Sum("quantity"))["total"] or 0
        limit = (loan.outstanding or 0) - returning if loan.status == ON_LOAN else 0
        if self.quantity > limit:
            raise NotAllowed("The maximum is {limit}.", field="quantity", limit=limit)

    def build_record(self, act: Act) -> FreeDelivery:
        self.record = self.record or TransferOrder(returns_id=self.loan.pk)
        return super().build_record(act)

    def executed(self, act: Act) -> None:
        self.set_status(act, COMPLETED)
        loan = Loan.of(self.loan)
        loan.record.outstanding = cast(int, loan.outstanding) - self.quantity
        loan.set_status(
            act,
            ON_LOAN if loan.outstanding else RETURNED,
            msg("{quantity} returned.", quantity=self.quantity),
        )
