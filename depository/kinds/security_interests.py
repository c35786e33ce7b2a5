"""The request to pledge securities, with its discharge and enforcement (Procedures 4.3-1)."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import cast

from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from core.acts import Act
from core.calendar import Time
from core.documents import Block, Buttons, Document, Facts, Link, Note
from core.fields import Date, DueDate, Flag, LongText, Quantity
from core.messages import Message, msg
from core.refusals import Invalid
from depository import pledges
from depository.fields import AccountField, ProductField
from depository.models import Pledge
from depository.models.pledges import ACTIVE, DISCHARGING, ENFORCING
from depository.requests.debits import Debit
from depository.requests.declarations import action, sender, staff
from depository.requests.kinds import CANCELLED, PENDING, REJECTED, UNSIGNED, Kind
from depository.requests.reviewed import SECURITIES, reason_field, reason_note
from ledger.balances import PositionKey
from ledger.journal import Move

ALL_IF_EMPTY = _("Leave this empty for the whole pledged quantity.")
ENDS_A_NOTICE = _(
    "Leave this empty for the whole pledged quantity. Even a partial discharge ends a notice of "
    "enforcement: to enforce the rest, you must give a new one."
)


class SecurityInterest(Kind[Pledge]):
    name = "security_interests"
    title = _("Security interest")
    guidance = _(
        "The debtor sends it. Once staff approve, the quantity is locked until the secured party "
        "discharges or enforces it (4.3-1)."
    )
    group = SECURITIES
    form_code = "CSD-SIN"
    open_statuses = (PENDING, ACTIVE, DISCHARGING, ENFORCING)
    record_model = Pledge
    documents = {
        "agreement": _("Security agreement"),
        "indemnity": _("Debtor's indemnity (CSD-IND)"),
        "secured_indemnity": _("Secured party's indemnity (CSD-IND)"),
    }

    product = ProductField()
    quantity = Quantity(_("Quantity"))
    debtor_account = AccountField(_("Debtor's account"), own=True)
    secured_account = AccountField(_("Secured party's account"))
    information = LongText(_("Additional information")).optional("")
    locked = Quantity(_("Locked now")).computed(0)
    asked = Quantity(_("Quantity to discharge or enforce")).computed()
    notice_date = Date(_("Notice of enforcement given")).computed()
    # Holds the enforcement quantity while `asked` holds a discharge that staff may yet reject.
    under_notice = Quantity(_("Quantity under that notice")).computed()
    enforcement_date = DueDate(_("Enforcement date")).computed()
    enforcement_approved = Flag(_("Enforcement approved")).computed()

    def secured_party(self) -> str:
        return self.secured_account.participant_id

    def parties(self) -> Collection[str]:
        return [self.owner(), self.secured_party()]

    def summary(self) -> Message:
        return msg(
            "{quantity} of {isin} on {debtor}, in favour of {secured}",
            quantity=self.quantity,
            isin=self.product.isin,
            debtor=self.debtor_account,
            secured=self.secured_account,
        )

    def signing_summary(self) -> Message:
        if self.status != DISCHARGING:
            return self.summary()
        return msg(
            "Discharge of {asked} from the pledge of {pledge}",
            asked=self.asked,
            pledge=self.summary(),
        )

    def validate(self) -> None:
        if self.debtor_account == self.secured_account:
            raise Invalid("The two accounts must differ.", field="secured_account")

    @classmethod
    def documents_on_form(cls) -> dict[str, tuple[StrOrPromise, bool]]:
        return {name: (cls.documents[name], True) for name in ("agreement", "indemnity")}

    def parties_to(self, document: str) -> Collection[str]:
        if document == "secured_indemnity":
            return [self.secured_party()]
        return super().parties_to(document)

    def needed_documents(self) -> Collection[str]:
        return ["secured_indemnity"] if self.enforcement_date else ["agreement", "indemnity"]

    def build_record(self, act: Act) -> Pledge:
        return Pledge(
            product=self.product,
            quantity=self.quantity,
            debtor_account=self.debtor_account,
            secured_account=self.secured_account,
        )

    def due(self, act: Act) -> datetime:
        if self.status == ENFORCING and self.enforcement_date:
            return act.calendar.at(self.enforcement_date, Time.OPEN)
        return act.calendar.next_business_day_at(act.day, Time.CLOSE)

    def movements(self, act: Act) -> Sequence[Move]:
        """What the secured party would get, if it enforced. A discharge changes only a lock."""
        if self.status not in (UNSIGNED, PENDING, ENFORCING):
            return []
        ends = (self.debtor_account.code, self.secured_account.code)
        return [Move(*ends, self.product.isin, self.asked or self.locked or self.quantity)]

    def cover_needed(self) -> tuple[PositionKey, int] | None:
        source = (self.debtor_account.code, self.product.isin)
        return (source, self.quantity) if self.status == PENDING else None

    def awaits_staff(self, act: Act) -> bool:
        return self.status == DISCHARGING or not self.enforcement_approved

    def pledged(self, act: Act) -> Collection[Debit]:
        return pledges.debits(self.record)

    @action(
        _("Approve"),
        by=staff,
        when=[PENDING, DISCHARGING, ENFORCING],
        only_if=awaits_staff,
        awaited=True,
        debits=pledged,
    )
    def approve(self, act: Act) -> None:
        if self.status == DISCHARGING:
            pledges.discharge(act, self.record, cast(int, self.record.asked))
            return
        self.require_documents(act)
        if self.status == ENFORCING:
            pledges.allow_enforcement(act, self.record)
        else:
            self.debtor_account.participant.require_active()
            pledges.lock(act, self.record)

    def _is_enforcement_approved(self) -> bool:
        return bool(self.enforcement_approved)

    @action(
        _("Reject"),
        by=staff,
        when=[PENDING, DISCHARGING, ENFORCING],
        four_eyes=_is_enforcement_approved,
        reason=reason_field(),
    )
    def reject(self, act: Act, reason: str) -> None:
        pledges.reject_pending_step(act, self.record, REJECTED, reason_note(reason))

    @action(_("Cancel"), by=sender)
    def cancel(self, act: Act) -> None:
        self.set_status(act, CANCELLED)

    @action(
        _("Discharge"),
        by=secured_party,
        when=[ACTIVE, ENFORCING],
        quantity=Quantity(_("Quantity"), hint=ENDS_A_NOTICE).optional(),
    )
    def discharge(self, act: Act, quantity: int | None) -> None:
        pledges.ask_to_discharge(act, self.record, quantity)

    @action(
        _("Enforce"),
        by=secured_party,
        when=[ACTIVE],
        quantity=Quantity(_("Quantity"), hint=ALL_IF_EMPTY).optional(),
        grounds=LongText(
            _("The collateral agreement that entitles you"),
            hint=_("Attach your indemnity (CSD-IND) to the request as well."),
        ).asked(""),
    )
    def enforce(self, act: Act, quantity: int | None, grounds: str) -> None:
        pledges.ask_to_enforce(act, self.record, quantity, grounds)

    def explain(self, act: Act) -> Sequence[Block]:
        if self.status in (PENDING, REJECTED, CANCELLED):
            return []
        report = Buttons([Link(_("Report CSD-SIR (PDF)"), "request_report", self.request.pk)])
        warning = self.record and pledges.discharge_warning(self.record)
        return [Note(warning, warning=True), report] if warning else [report]

    def report(self, act: Act) -> Document | None:
        if not self.explain(act):
            return None
        facts = [
            (_("Reference"), self.reference),
            (_("As of"), act.at),
            (_("Debtor"), self.debtor_account.participant),
            (_("Secured party"), self.secured_account.participant),
            *((field.label, field.shown(value)) for field, value in self.filled()),
        ]
        return Document(_("Security Interest Report (CSD-SIR)"), [Facts("", facts)])

    def product_redeemed(self, act: Act) -> None:
        if self.locked:
            pledges.discharge(act, self.record, self.locked)
        else:
            super().product_redeemed(act)

    def abandon(self, act: Act, status: str, why: Message) -> None:
        if self.record:
            pledges.reject_pending_step(act, self.record, status, why)
        else:  # There is no record until the second signature.
            super().abandon(act, status, why)
