"""Applications for a waiver of a rule, or for a ruling (Procedures 7.5.1, 7.6.6)."""

from datetime import date, datetime
from decimal import Decimal

from django.utils.translation import gettext_lazy as _

from billing import charges
from billing.fee_schedule import price_on
from core.acts import Act
from core.calendar import Time
from core.clock import combine
from core.fields import Amount, Choice, Date, DateTime, Flag, LongText, Price, Text
from core.messages import Message, label_for, msg
from core.money import KZT, Money, to_minor
from core.refusals import Invalid, NotAllowed, TooLate
from depository.fields import ParticipantField
from depository.jobs import request_job
from depository.models.statuses import RequestStatus
from depository.notifications.notices import announce
from depository.requests.declarations import action, sender, staff
from depository.requests.kinds import CANCELLED, PENDING, Kind
from depository.requests.reviewed import MEMBERSHIP, reason_field, reason_note

QUESTIONED = RequestStatus.QUESTIONED
GRANTED = RequestStatus.GRANTED
DECLINED = RequestStatus.DECLINED
REVOKED = RequestStatus.REVOKED
UNDECIDED = (PENDING, QUESTIONED)
NOTICE_BUSINESS_DAYS = 10


class Hours(Price):
    places, maximum = 2, 1000


class Waiver(Kind):
    name = "waivers"
    title = _("Apply for a waiver or ruling")
    guidance = _(
        "Apply ten business days before you need the answer, or say why it is urgent. The fee is "
        "by time spent, and is due whatever the outcome (7.5.1)."
    )
    group = MEMBERSHIP
    open_statuses = UNDECIDED
    allowed_while_suspended = True

    participant = ParticipantField(own=True)
    sought = Choice(_("Waiver or ruling"), ("waiver", "ruling"))
    rule = Text(_("The rule or procedure"))
    background = LongText(_("Background"))
    reasons = LongText(_("Reasons"))
    precedents = LongText(_("Precedents")).optional("")
    impact = LongText(_("Impact on the depository, participants and clients"))
    needed_by = Date(_("Needed by"))
    urgency = Text(_("Why it is urgent")).optional("")
    confidentiality = Text(_("Why it should be confidential, and for how long")).optional("")
    other = LongText(_("Additional information")).optional("")

    officer = Text(_("Compliance officer")).computed("")
    hours = Hours(_("Hours spent")).computed(Decimal(0))
    advisers_minor = Amount(_("Advisers' costs, KZT")).computed(0)
    grounds = LongText(_("Grounds")).computed("")
    publish_at = DateTime(_("To be published at")).computed()
    published = Flag(_("Published")).computed(False)

    def summary(self) -> Message:
        return msg("{text}", text=[label_for(self.sought), self.rule])

    def due(self, act: Act) -> datetime:
        return act.calendar.at(self.needed_by, Time.CLOSE)

    def check(self, act: Act) -> None:
        if self.needed_by < act.day:
            raise TooLate("That date has passed.", field="needed_by")
        soonest = act.calendar.add_business_days(act.day, NOTICE_BUSINESS_DAYS)
        if self.needed_by < soonest and not self.urgency:
            raise NotAllowed(
                "With less than ten business days, say why it is urgent (7.5.1).", field="urgency"
            )

    @action(_("Request more information"), by=staff, question=LongText(_("Information needed")))
    def ask(self, act: Act, question: str) -> None:
        self.officer = self.officer or act.actor.name
        self.set_status(act, QUESTIONED, msg("The depository asks: {question}", question=question))

    @action(_("Answer"), by=sender, when=[QUESTIONED], awaited=True, answer=LongText(_("Answer")))
    def answer(self, act: Act, answer: str) -> None:
        self.set_status(act, PENDING, msg("{text}", text=answer))

    @action(
        _("Record time spent"),
        by=staff,
        when=UNDECIDED,
        four_eyes=True,
        hours=Hours(_("Hours spent"), zero=True),
        advisers_minor=Amount(_("Advisers' costs, KZT"), zero=True).optional(0),
    )
    def record_time(self, act: Act, hours: Decimal, advisers_minor: int) -> None:
        self.officer = self.officer or act.actor.name
        self.hours += hours
        self.advisers_minor += advisers_minor
        self.add_note(act, msg("Hours spent so far: {hours}.", hours=self.hours))

    @action(
        _("Decide"),
        by=staff,
        awaited=True,
        four_eyes=True,
        outcome=Choice(_("Decision"), (GRANTED, DECLINED)),
        grounds=LongText(_("Grounds")).asked(""),
        confidential=Flag(_("Confidential: do not publish")).optional(False),
        publish_from=Date(_("Publish no sooner than")).optional(),
    )
    def decide(
        self, act: Act, outcome: str, grounds: str, confidential: bool, publish_from: date | None
    ) -> None:
        if confidential and publish_from:
            raise Invalid(
                "A confidential decision has no date of publication.", field="publish_from"
            )
        self.grounds = grounds
        if not confidential:
            # The applicant has it at least half a business day before anyone else.
            soonest = act.calendar.next_business_day_at(act.day, Time.CLOSE)
            self.publish_at = max(soonest, combine(publish_from or act.day, soonest.time()))
        self._conclude(act, outcome, msg("{text}", text=grounds))

    @action(_("Withdraw"), by=sender, when=UNDECIDED)
    def cancel(self, act: Act) -> None:
        self._conclude(act, CANCELLED, None)

    @action(_("Revoke"), by=staff, when=[GRANTED], four_eyes=True, reason=reason_field())
    def revoke(self, act: Act, reason: str) -> None:
        self.set_status(act, REVOKED, reason_note(reason))
        if self.published:
            self.publish(act)

    def publish(self, act: Act) -> None:
        text = msg(
            "{participant} sought a {sought} on {rule}; it is {status}.\nFacts: {facts}\nGrounds:"
            " {grounds}",
            participant=self.participant,
            sought=label_for(self.sought),
            rule=self.rule,
            status=label_for(self.status),
            facts=self.background,
            grounds=self.grounds,
        )
        announce(act, text)
        self.published = True
        self.add_note(act, msg("The decision is published."))

    def publish_if_due(self, act: Act) -> None:
        if self.publish_at and self.publish_at <= act.as_of:
            self.publish(act)

    def _conclude(self, act: Act, status: str, note: Message | None) -> None:
        rate = price_on("waiver_hour", act.day)
        lines = (
            (
                "waiver_fee",
                to_minor(self.hours * rate, KZT),
                msg("{count} × {price}", count=self.hours, price=rate),
            ),
            ("advisers", self.advisers_minor, msg("At cost")),
        )
        drafts = (
            charges.build_charge(act, self.owner(), kind, self.reference, Money(size, KZT), how)
            for kind, size, how in lines
        )
        charges.create_invoices(act, charges.save_charges(drafts), charges.FEE_BUSINESS_DAYS)
        self.set_status(act, status, note)


publish_due = request_job(
    "publish_waiver",
    _("Publishing a decision"),
    lambda act: Waiver.stored(GRANTED, DECLINED, REVOKED, published="no"),
    Waiver.publish_if_due,
    may_abandon=False,
)
