"""Who earns what the issuer pays during a repo (Rules 23; Agreement 34 to 36, 46, 47)."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from datetime import date, datetime
from fractions import Fraction

from django.db.models import Q
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.fields import Amount, Day, DueDay
from core.money import Money, round_half_up
from core.phrases import Phrase, say
from core.refusals import NotAllowed
from core.sheets import Block, Facts
from depository.fields import RequestField
from depository.models import Request
from depository.requests.debits import Right, cash
from depository.requests.intake import originate
from depository.requests.kinds import COMPLETED, PENDING, Kind, action
from ledger.journal import Move, post
from repo import formulas
from repo.deal import OPEN, REPO
from repo.kinds.deals import Repo
from repo.markets import AUTO, BUYER, DIRECT, SELLER
from settlement.models import REPO_OPEN

PASSING_BUSINESS_DAYS = 10


class IncomeOwed(Kind):
    name = "repo_income"
    title = _("Repo income to pass on")
    group = REPO
    internal = True

    repo = RequestField(_("Repo"), Repo.name)
    amount_minor = Amount(_("Income received"))
    due_date = DueDay(_("Due date"))
    unpaid_minor = Amount(_("Income unpaid")).kept(0)
    interest_minor = Amount(_("Interest unpaid")).kept(0)
    interest_until = Day(_("Interest worked out to")).kept()

    def debtor(self) -> str:
        return Repo.of(self.repo).party(BUYER)

    def parties(self) -> Collection[str]:
        return Repo.of(self.repo).sides()

    def summary(self) -> Phrase:
        money = Money(self.amount_minor, Repo.of(self.repo).currency)
        return say(
            "{money} for {participant}", money=money, participant=Repo.of(self.repo).party(SELLER)
        )

    def due(self, act: Act) -> datetime:
        return act.calendar.at(self.due_date, Time.CLOSE)

    def start(self, act: Act) -> None:
        self.unpaid_minor = self.amount_minor
        self.move(
            act,
            PENDING,
            say("The buyer must pass it on by {day} (Agreement 35).", day=self.due_date),
        )

    def interest_owed_minor(self, act: Act) -> int:
        """Clause 46: at the repo rate, for each day after the due date."""
        deal = Repo.of(self.repo)
        days = (act.day - max(self.interest_until or self.due_date, self.due_date)).days
        accrued = formulas.interest(
            self.unpaid_minor, max(deal.exact_rate, Fraction(0)), max(days, 0), deal.basis
        )
        return self.interest_minor + round_half_up(accrued)

    def explain(self, act: Act) -> Sequence[Block]:
        total = Money(
            self.unpaid_minor + self.interest_owed_minor(act), Repo.of(self.repo).currency
        )
        return [Facts("", [(_("To pay today"), total)])]

    @action(
        _("Pay"),
        by=debtor,
        awaited=True,
        debits=lambda one, act, amount_minor: [
            cash(one.debtor(), Repo.of(one.repo).currency, Right.INSTRUCTION)
        ],
        amount_minor=Amount(_("Amount"), hint=_("Empty means all.")).optional(),
    )
    def pay(self, act: Act, amount_minor: int | None) -> None:
        deal, interest = Repo.of(self.repo), self.interest_owed_minor(act)
        total = self.unpaid_minor + interest
        paid = Money(amount_minor or total, deal.currency)
        if paid.minor > total:
            raise NotAllowed(
                "At most {limit} is possible.", field="amount", limit=Money(total, deal.currency)
            )
        move = Move(deal.party(BUYER), deal.party(SELLER), paid.currency, paid.minor)
        post(act, "repo_income", self.repo.key, [move])
        # Clause 47: the debt itself first, and only then the interest.
        principal = min(paid.minor, self.unpaid_minor)
        self.unpaid_minor -= principal
        self.interest_minor, self.interest_until = interest - (paid.minor - principal), act.day
        note = say("{party} paid {money}.", party=self.debtor(), money=paid)
        self.move(act, COMPLETED if paid.minor == total else PENDING, note)


def credit_automatic_sellers(isin: str, holdings: Counter[str]) -> None:
    for deal in Repo.in_status(OPEN, market=AUTO, isin=isin):
        holdings[deal.buyer_account.code] -= deal.units
        holdings[deal.seller_account.code] += deal.units


def pass_on(
    act: Act,
    isin: str,
    record_date: date,
    earned_minor: Callable[[int], int],
    *,
    is_principal: bool,
) -> None:
    fixed_at = act.calendar.at(record_date, Time.CLOSE)
    running_then = Request.objects.filter(
        Q(ended_at=None) | Q(ended_at__gte=fixed_at),
        kind=Repo.name,
        data__market=DIRECT,
        data__isin=isin,
        obligations__origin=REPO_OPEN,
        obligations__settled_on__lte=record_date,
    )
    for deal in map(Repo.of, running_then.order_by("pk")):
        earned = earned_minor(deal.units)
        if earned and is_principal and deal.status == OPEN:
            deal.record_payment(act, SELLER, earned)
            money = Money(earned, deal.currency)
            deal.tell(
                act,
                say(
                    "{money} of principal counts as paid by the seller (Agreement 34).", money=money
                ),
            )
        elif earned and (is_principal or not deal.buyer_keeps_income):
            due_date = act.calendar.add_business_days(act.day, PASSING_BUSINESS_DAYS)
            originate(
                act,
                IncomeOwed,
                deal.reference,
                repo=deal.request,
                amount_minor=earned,
                due_date=due_date,
            )
