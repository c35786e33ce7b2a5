"""A participant's request for an ISO 15022 statement. An inbound MT549 or MT920 becomes one."""

from datetime import date

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.fields import Code, Date, MessageStandard
from core.refusals import Invalid, Unknown
from depository.fields import Currency, ParticipantField
from depository.models import Account
from depository.own_bic import own_bic
from depository.requests.kinds import COMPLETED, Kind
from depository.requests.reviewed import ACCOUNTS

HOLDINGS, POSTINGS, PENDING = OF_SECURITIES = ("mt535", "mt536", "mt537")
OF_CASH = ("mt940", "mt950")
LONGEST_DAYS = 366


class StatementRequest(Kind):
    name = "statement_requests"
    title = _("Statement in ISO 15022")
    guidance = _(
        "MT535 gives holdings, MT536 postings, MT537 pending transactions, and MT940 or MT950 "
        "cash. The statement appears under SWIFT messages within seconds."
    )
    group = ACCOUNTS
    allowed_while_suspended = True

    participant = ParticipantField(own=True)
    statement = MessageStandard(_("Statement"), (*OF_SECURITIES, *OF_CASH))
    # A plain code and not an `AccountField`, so that a closed account can be named.
    account = Code(_("Account"), hint=_("Empty means all.")).optional("")
    currency = Currency(_("Currency"), hint=_("Empty means all.")).optional("")
    first_day = Date(_("From"), column="from").optional()
    last_day = Date(_("To"), column="to", hint=_("Empty means today.")).optional()

    @property
    def period(self) -> tuple[date, date]:
        last_day = self.last_day or self.at.date()
        return self.first_day or last_day, last_day

    def validate(self) -> None:
        if self.account if self.statement in OF_CASH else self.currency:
            field = "account" if self.statement in OF_CASH else "currency"
            raise Invalid("This field does not apply to this statement.", field=field)

    def check(self, act: Act) -> None:
        own_bic()
        first_day, last_day = self.period
        if last_day > act.day:
            raise Invalid("That date is in the future.", field="to")
        if not 0 <= (last_day - first_day).days < LONGEST_DAYS:
            raise Invalid(
                "The period must be from 1 to {limit} days.", field="from", limit=LONGEST_DAYS
            )
        if self.statement == PENDING and last_day < self.at.date():
            raise Invalid(
                "A statement of pending transactions is available only for today.", field="to"
            )
        named = unit_of_work.load(Account, [self.account]).get(self.account)
        if self.account and not (named and named.participant_id == self.owner()):
            raise Unknown(
                "{participant} has no account {account}.",
                field="account",
                participant=self.owner(),
                account=self.account,
            )

    def start(self, act: Act) -> None:
        self.set_status(act, COMPLETED)
