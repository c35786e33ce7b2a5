"""Internal requests for what one side of a direct repo owes the other outside the two legs:
income to pass on, and late returns (KASE repo Agreement 35, 45 to 47).
"""

from collections.abc import Collection, Sequence
from datetime import date, datetime
from fractions import Fraction
from typing import ClassVar

from django.utils.translation import gettext_lazy as _

from billing import debts
from core import unit_of_work
from core.acts import Act
from core.calendar import DAY, Calendar, Time
from core.documents import Block, Facts
from core.fields import Amount, Date, DueDate
from core.messages import Message, msg
from core.money import Money, round_half_up
from core.refusals import Insufficient, NotAllowed
from corporate.models import Distribution
from depository.calendar_changes import recount_period
from depository.fields import RequestField
from depository.jobs import record_job
from depository.requests.debits import Debit, DebitRight, cash_debit
from depository.requests.declarations import action
from depository.requests.kinds import COMPLETED, PENDING, Kind
from depository.requests.submission import originate_as
from ledger.journal import Move, post
from repo import formulas, on_split, queries
from repo.kinds.deals import RepoDeal
from repo.kinds.restrictions import REPO
from repo.markets import BUYER, DIRECT, other_side
from repo.models import Income, Repo
from settlement.funding import usable_balances

LATE_RETURN_PERCENT = Fraction("0.15")
PASSING_BUSINESS_DAYS = 10


class RepoDebt(Kind[Income]):
    group = REPO
    internal = True
    record_model = Income
    # Its name in the table of debts and in the journal.
    cause: ClassVar[str]

    repo = RequestField(_("Repo"), RepoDeal.name)
    amount_minor = Amount(_("Amount"))
    due_date = DueDate(_("Due date"))
    unpaid_minor = Amount(_("Unpaid")).computed(0)
    interest_minor = Amount(_("Interest unpaid")).computed(0)
    interest_until = Date(_("Interest calculated to")).computed()
    # It is worked out afresh each day, so that it is rounded only when a payment is made.
    running_interest_minor = Amount(
        _("Of which accrued since then"), column="running_interest"
    ).computed()

    # Used by `build_record`.
    owed_by = BUYER

    @property
    def deal(self) -> Repo:
        return unit_of_work.get(Repo, self.repo.pk)

    def currency_of_sums(self) -> str:
        return self.deal.currency

    def debtor(self) -> str:
        return self.deal.party(self.record.owed_by)

    def creditor(self) -> str:
        return self.deal.party(other_side(self.record.owed_by))

    def parties(self) -> Collection[str]:
        return self.deal.sides()

    def summary(self) -> Message:
        money = Money(self.amount_minor, self.deal.currency)
        return msg("{money} for {participant}", money=money, participant=self.creditor())

    def due(self, act: Act) -> datetime:
        return act.calendar.deadline(self.due_date, Time.CLOSE)

    def build_record(self, act: Act) -> Income:
        return Income(repo_id=self.repo.pk, owed_by=self.owed_by, unpaid_minor=self.amount_minor)

    def save(self, act: Act) -> None:
        """The table of debts follows each payment, a moved due date, and the end."""
        super().save(act)
        owed_minor = self.unpaid_minor + self.interest_minor if self.request.is_open else 0
        debts.set_debt(
            self.request.subject,
            self.cause,
            debtor=self.debtor(),
            creditor=self.creditor(),
            money=self.deal.money(owed_minor),
            reference=self.reference,
            due_date=self.due_date,
        )

    def last_interest_free_day(self, act: Act) -> date:
        return self.due(act).date()

    def accrued(self, days: int) -> Fraction:
        raise NotImplementedError

    def interest_owed_minor(self, act: Act) -> int:
        days = (
            act.day - max(self.interest_until or date.min, self.last_interest_free_day(act))
        ).days
        earlier_minor = self.interest_minor - (self.running_interest_minor or 0)
        return earlier_minor + round_half_up(self.accrued(max(days, 0)), self.deal.currency)

    def accrue(self, act: Act) -> None:
        """Accrue interest, so that the table of debts shows what it would take to pay today."""
        if added_minor := self.interest_owed_minor(act) - self.interest_minor:
            self.record.interest_minor += added_minor
            self.running_interest_minor = (self.running_interest_minor or 0) + added_minor or None
            self.save(act)

    def explain(self, act: Act) -> Sequence[Block]:
        total = Money(self.unpaid_minor + self.interest_owed_minor(act), self.deal.currency)
        return [Facts("", [(_("To pay today"), total)])]

    def _payment_debits(self, act: Act, amount_minor: int | None) -> list[Debit]:
        return [cash_debit(self.debtor(), self.deal.currency, DebitRight.INSTRUCTION)]

    @action(
        _("Pay"),
        by=debtor,
        awaited=True,
        debits=_payment_debits,
        amount_minor=Amount(_("Amount"), hint=_("Empty means all.")).optional(),
    )
    def pay(self, act: Act, amount_minor: int | None) -> None:
        deal, interest = self.deal, self.interest_owed_minor(act)
        total = self.unpaid_minor + interest
        paid = Money(amount_minor or total, deal.currency)
        if paid.minor > total:
            raise NotAllowed(
                "The maximum is {limit}.", field="amount", limit=Money(total, deal.currency)
            )
        # Money that came after the cut-off pays for nothing until tomorrow.
        own = (self.debtor(), paid.currency)
        if paid.minor > (usable := usable_balances(act, [own])[own]):
            raise Insufficient(
                "{party} has only {money} that it can pay with today.",
                party=self.debtor(),
                money=Money(usable, paid.currency),
            )
        move = Move(self.debtor(), self.creditor(), paid.currency, paid.minor)
        post(act, self.cause, self.repo.key, [move])
        # Clause 47: the debt itself first, and only then the interest.
        principal = min(paid.minor, self.unpaid_minor)
        self.record.unpaid_minor -= principal
        self.record.interest_minor = interest - (paid.minor - principal)
        self.record.interest_until, self.running_interest_minor = act.day, None
        note = msg("{party} paid {money}.", party=self.debtor(), money=paid)
        self.set_status(act, COMPLETED if paid.minor == total else PENDING, note)
        if principal and not self.unpaid_minor:
            self.on_principal_paid(act)

    def on_principal_paid(self, act: Act) -> None:
        """Called once the debt itself is paid, though interest may be left."""


class IncomeOwed(RepoDebt):
    name = "repo_income"
    title = _("Repo income to pass on")
    cause = debts.REPO_INCOME

    amount_minor = Amount(_("Income received"))
    unpaid_minor = Amount(_("Income unpaid")).computed(0)
    distribution = RequestField(_("Cash distribution"), "distributions", "redemptions").optional()
    principal_minor = Amount(_("Of which principal"), column="principal").computed()

    @property
    def income_minor(self) -> int:
        return self.amount_minor - (self.principal_minor or 0)

    @classmethod
    def originate(
        cls, act: Act, repo: Repo, paid: Distribution, income_minor: int, principal_minor: int = 0
    ) -> None:
        debt = cls()
        vars(debt).update(
            repo=repo.workflow.request,
            amount_minor=income_minor + principal_minor,
            principal_minor=principal_minor or None,
            due_date=act.calendar.add_business_days(act.day, PASSING_BUSINESS_DAYS),
            distribution=paid.workflow.request,
        )
        originate_as(act, debt, f"{repo.workflow.reference}/{paid.workflow.reference}")

    def on_principal_paid(self, act: Act) -> None:
        """A seller that had itself bought in a repo has now received that repo's income."""
        if not self.distribution:
            return
        paid, left_minor = unit_of_work.get(Distribution, self.distribution.pk), self.income_minor
        bought = {"buyer_account": self.deal.seller_account_id, "buyer_keeps_income": False}
        for repo in queries.open_at_record_date(act, paid, market=DIRECT, **bought):
            names = {"repo": repo.workflow.request.key, "distribution": self.distribution.key}
            counted = sum(one.income_minor for one in self.in_status(PENDING, COMPLETED, **names))
            earned_minor = paid.income_minor(on_split.units_on(repo, paid.record_date))
            if (share_minor := min(left_minor, earned_minor - counted)) > 0:
                left_minor -= share_minor
                self.originate(act, repo, paid, share_minor)

    def start(self, act: Act) -> None:
        note = msg("The buyer must pass it on by {day} (Agreement 35).", day=self.due_date)
        self.set_status(act, PENDING, note)

    def last_interest_free_day(self, act: Act) -> date:
        """Clause 46: interest runs from the eleventh business day."""
        return act.calendar.add_business_days(super().last_interest_free_day(act), 1) - DAY

    def accrued(self, days: int) -> Fraction:
        rate = max(self.deal.exact_rate, Fraction(0))
        return formulas.interest(self.unpaid_minor, rate, days, self.deal.basis)


class ReturnOwed(RepoDebt):
    name = "repo_returns"
    title = _("Compensation payments to return")
    cause = debts.REPO_RETURN

    def start(self, act: Act) -> None:
        note = msg(
            "The repo closed without returning them. {party} owes 0.15% more for each day after "
            "{day} (Agreement 45).",
            party=self.debtor(),
            day=self.due_date,
        )
        self.set_status(act, PENDING, note)

    def accrued(self, days: int) -> Fraction:
        return self.unpaid_minor * LATE_RETURN_PERCENT / 100 * days


def recalculate_due_dates(act: Act, before: Calendar) -> None:
    for one in IncomeOwed.in_status(*IncomeOwed.open_statuses, due_date__gte=act.day):
        if (day := recount_period(act, before, one.at.date(), one.due_date)) != one.due_date:
            one.due_date = day
            one.add_note(act, msg("The calendar has changed: it is now due on {day}.", day=day))


accrue_interest = record_job(
    "accrue_repo_interest",
    _("Accruing late interest"),
    lambda act: Income.objects.filter(status=PENDING, request__due_at__lt=act.as_of).order_by("pk"),
    lambda act, debt: RepoDebt.of_record(debt).accrue(act),
    may_abandon=False,
)
