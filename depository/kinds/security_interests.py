"""Securities locked in a secured party's favour (4.3-1)."""

from collections.abc import Collection, Sequence
from datetime import datetime

from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from core.acts import Act
from core.calendar import Time
from core.fields import DueDay, Flag, LongText, Quantity
from core.phrases import Phrase, say
from core.refusals import Invalid, NotAllowed
from core.sheets import Block, Buttons, Facts, Link, Sheet
from depository.fields import AccountField, ProductField
from depository.jobs import on_requests
from depository.requests.debits import Debit, Right, debiting, securities
from depository.requests.kinds import PENDING, REJECTED, Kind, action, staff
from depository.requests.reviewed import SECURITIES, because, reason_field
from ledger.journal import Lock, Move, post

ACTIVE, DISCHARGING, ENFORCING = "active", "discharging", "enforcing"
DISCHARGED, ENFORCED = "discharged", "enforced"
NOTICE_BUSINESS_DAYS = 11
ALL_IF_EMPTY = _("Empty means all that is locked.")


class SecurityInterest(Kind):
    name = "security_interests"
    title = _("Security interest")
    guidance = _(
        "The debtor sends it. Once staff approve, the quantity is locked until the secured party "
        "discharges or enforces it (4.3-1)."
    )
    group = SECURITIES
    form_code = "CSD-SIN"
    open_statuses = (PENDING, ACTIVE, DISCHARGING, ENFORCING)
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
    locked = Quantity(_("Locked now")).kept(0)
    asked = Quantity(_("Quantity to discharge or enforce")).kept()
    enforcement_date = DueDay(_("Enforcement date")).kept()
    enforcement_approved = Flag(_("Enforcement approved")).kept()

    def secured_party(self) -> str:
        return self.secured_account.participant_id

    def parties(self) -> Collection[str]:
        return [self.owner(), self.secured_party()]

    def summary(self) -> Phrase:
        return say(
            "{quantity} of {isin} on {debtor}, in favour of {secured}",
            quantity=self.quantity,
            isin=self.product.isin,
            debtor=self.debtor_account,
            secured=self.secured_account,
        )

    def validate(self) -> None:
        if self.debtor_account == self.secured_account:
            raise Invalid("The two accounts must differ.", field="secured_account")

    @classmethod
    def documents_on_form(cls) -> dict[str, tuple[StrOrPromise, bool]]:
        return {name: (cls.documents[name], True) for name in ("agreement", "indemnity")}

    def needed_documents(self) -> Collection[str]:
        return ["secured_indemnity"] if self.enforcement_date else ["agreement", "indemnity"]

    def due(self, act: Act) -> datetime:
        if self.enforcement_date:
            return act.calendar.at(self.enforcement_date, Time.OPEN)
        return act.calendar.next_business_day_at(act.day, Time.CLOSE)

    def awaits_staff(self, act: Act) -> bool:
        return not self.enforcement_approved

    def pledged(self, act: Act) -> Collection[Debit]:
        return [securities(self.debtor_account, self.product, Right.INSTRUCTION)]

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
            self._release(act, self.asked or 0, DISCHARGED)
            return
        self.require_documents(act)
        if self.status == ENFORCING:
            self.enforcement_approved = True
            self.tell(act, say("Approved for {day}.", day=self.enforcement_date))
        else:
            post(act, "security_interest", self.reference, locks=[self._lock(self.quantity)])
            self.locked = self.quantity
            self.move(act, ACTIVE, say("The report CSD-SIR is on the request's page."))

    @action(
        _("Reject"),
        by=staff,
        when=[PENDING, DISCHARGING, ENFORCING],
        four_eyes=lambda one: bool(one.enforcement_approved),
        reason=reason_field(),
    )
    def reject(self, act: Act, reason: str) -> None:
        self._forget_notice()
        self.move(act, REJECTED if self.status == PENDING else ACTIVE, because(reason))

    @action(
        _("Discharge"),
        by=secured_party,
        when=[ACTIVE],
        quantity=Quantity(_("Quantity"), hint=ALL_IF_EMPTY).optional(),
    )
    def discharge(self, act: Act, quantity: int | None) -> None:
        self._ask_for(quantity)
        self.move(act, DISCHARGING)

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
        self._ask_for(quantity)
        self.enforcement_date = act.calendar.add_business_days(act.day, NOTICE_BUSINESS_DAYS)
        notice = say(
            "{quantity} will pass to the secured party at 09:00 on {day}. {grounds}",
            quantity=self.asked,
            day=self.enforcement_date,
            grounds=grounds,
        )
        self.move(act, ENFORCING, notice)

    def explain(self, act: Act) -> Sequence[Block]:
        if self.status in (PENDING, REJECTED):
            return []
        return [Buttons([Link(_("Report CSD-SIR (PDF)"), "request_report", self.request.pk)])]

    def report(self, act: Act) -> Sheet | None:
        if not self.explain(act):
            return None
        facts = [
            (_("Reference"), self.reference),
            (_("As of"), act.at),
            (_("Debtor"), self.debtor_account.participant),
            (_("Secured party"), self.secured_account.participant),
            *((field.label, field.shown(value)) for field, value in self.filled()),
        ]
        return Sheet(_("Security Interest Report (CSD-SIR)"), [Facts("", facts)])

    def product_redeemed(self, act: Act) -> None:
        if self.locked:
            self._release(act, self.locked, DISCHARGED)
        else:
            super().product_redeemed(act)

    def abandon(self, act: Act, status: str, why: Phrase) -> None:
        """Only its enforcement is given up: the secured party keeps its security."""
        self._forget_notice()
        self.move(act, ACTIVE if self.locked else status, why)

    def _ask_for(self, quantity: int | None) -> None:
        if quantity and quantity > self.locked:
            raise NotAllowed("At most {limit} is possible.", field="quantity", limit=self.locked)
        self.asked = quantity or self.locked

    def _release(self, act: Act, quantity: int, outcome: str) -> None:
        target = self.secured_account if outcome == ENFORCED else self.debtor_account
        move = Move(self.debtor_account.code, target.code, self.product.isin, quantity)
        with debiting(act, self, self.pledged(act)):
            post(act, "security_interest", self.reference, [move], [self._lock(-quantity)])
        self.locked -= quantity
        self._forget_notice()
        note = say(
            "{quantity} released; {locked} stay locked.", quantity=quantity, locked=self.locked
        )
        self.move(act, ACTIVE if self.locked else outcome, note)

    def _forget_notice(self) -> None:
        self.asked = self.enforcement_date = self.enforcement_approved = None

    def _lock(self, change: int) -> Lock:
        return Lock(self.debtor_account.code, self.product.isin, change, self.request.subject)


enforce_due = on_requests(
    "enforce",
    _("Enforcing a security interest"),
    lambda act: SecurityInterest.stored(
        ENFORCING, enforcement_date__lte=act.day, enforcement_approved="yes"
    ),
    lambda interest, act: interest._release(act, interest.asked or 0, ENFORCED),
)
