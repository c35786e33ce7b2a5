"""Securities lending: approvals, agreements, and loans as marked transfers (1.1, section 6)."""

from collections.abc import Collection, Sequence

from django.db.models import Sum
from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from core.acts import Act
from core.events import Event
from core.fields import Choice, Quantity
from core.phrases import say, word
from core.refusals import NotAllowed
from core.sheets import Block, Buttons, Link
from depository.fields import ParticipantField, RequestField
from depository.kinds.transfers import Transfer
from depository.models import Account, Participant, Product, SecuritiesLoan, TransferOrder
from depository.models.transfers import WAITING, Delivery
from depository.requests.kinds import COMPLETED
from depository.requests.reviewed import ACTIVE, MEMBERSHIP, Standing

LENDING = _("Lending")
ON_LOAN, RETURNED = "on_loan", "returned"

# So many are to be borrowed for an account's deliveries. A follower refuses more than it lacks.
borrowing_to_deliver = Event[[Account, Product, int]]()


def require_approved(participant: Participant, approval: str) -> None:
    if approval not in participant.approvals:
        raise NotAllowed(
            "{code} is not an approved {role} (6.3.3).", code=participant.code, role=word(approval)
        )


class Approval(Standing):
    name = "approvals"
    title = _("Apply to lend, borrow or upload")
    guidance = _(
        "A lender or borrower attaches the documents below (6.3.3). An uploader may send "
        "book-building and primary-market files (5.3.2), and needs none."
    )
    group = MEMBERSHIP
    service_days = 10
    approved_by_two = True
    documents = {
        "systems": _("Description of your systems"),
        "staff": _("The staff involved"),
        "controls": _("Internal controls"),
        "undertaking": _("Undertaking to act in good faith"),
    }

    participant = ParticipantField(own=True)
    approval = Choice(_("To act as"), Participant.APPROVALS)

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

    def take_back(self, act: Act) -> None:
        self.participant.approvals.remove(self.approval)
        self.participant.save()


class LendingAgreement(Standing):
    name = "lending_agreements"
    title = _("File a lending agreement")
    guidance = _(
        "The borrower files it. Collateral and corporate actions stay between the two (6.3.2)."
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


class Loan(Transfer):
    name = "loans"
    title = _("Lend securities")
    guidance = _(
        "The lender sends it, and it executes like any transfer between participants (6.3.3)."
    )
    group = LENDING
    open_statuses = (*WAITING, ON_LOAN)
    while_suspended = False
    contract_model = SecuritiesLoan

    purpose = Choice(_("The borrower needs them for"), ("market_making", "settlement_fail"))
    outstanding = Quantity(_("Still on loan")).kept()

    def require_allowed(self) -> None:
        super().require_allowed()
        lender, borrower = self.from_account.participant, self.to_account.participant
        require_approved(lender, "lender")
        require_approved(borrower, "borrower")
        if not LendingAgreement.in_status(ACTIVE, lender=lender.code, borrower=borrower.code):
            raise NotAllowed("These two have no approved lending agreement on file (6.3.2).")
        makes_markets = {"member", "market_maker"} <= set(borrower.roles)
        if self.purpose == "market_making" and not makes_markets:
            raise NotAllowed("The borrower is not a market maker (1.1).", field="purpose")
        if not makes_markets or borrower.status != Participant.ACTIVE:
            borrowing_to_deliver(self.to_account, self.product, self.quantity)

    def executed(self, act: Act) -> None:
        self.contract.outstanding = self.quantity
        self.move(act, ON_LOAN)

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

    loan = RequestField(
        _("Loan"), Loan.name, hint=_("With the lender's code in front, as in A/L1.")
    )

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
        others = others.exclude(pk=self.contract.pk) if self.contract else others
        returning = others.aggregate(total=Sum("quantity"))["total"] or 0
        limit = (loan.outstanding or 0) - returning if loan.status == ON_LOAN else 0
        if self.quantity > limit:
            raise NotAllowed("At most {limit} is possible.", field="quantity", limit=limit)

    def draw_up(self, act: Act) -> Delivery:
        self.contract = self.contract or TransferOrder(returns_id=self.loan.pk)
        return super().draw_up(act)

    def executed(self, act: Act) -> None:
        self.move(act, COMPLETED)
        loan = Loan.of(self.loan)
        loan.contract.outstanding -= self.quantity
        loan.move(
            act,
            ON_LOAN if loan.outstanding else RETURNED,
            say("{quantity} returned.", quantity=self.quantity),
        )
