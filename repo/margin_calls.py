"""Margin calls: revalues a direct repo, and books the compensation payments that follow (KASE repo
Agreement 15 to 32).
"""

from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from core import unit_of_work
from core.acts import Act
from core.calendar import Time
from core.clock import day_of
from core.messages import Message, msg
from core.money import MAX_AMOUNT_MINOR, Exact, round_half_up, to_places
from core.refusals import Forbidden, NotAllowed
from depository import bond_pricing
from depository.notifications.notices import alert_staff
from depository.pending_splits import pending_split_factor, splits_in_prices
from depository.requests.debits import Debit, DebitRight, cash_debit
from ledger.journal import Move, post
from repo import formulas, legs
from repo.markets import BUYER, DIRECT, SELLER, other_side
from repo.models import OPEN, CompensationPayment, Repo


class Valuation(NamedTuple):
    gap: Fraction
    deficit_percent: Fraction
    currency: str

    @property
    def payer(self) -> str:
        return SELLER if self.gap < 0 else BUYER

    @property
    def payment_minor(self) -> int:
        """What closes the gap, up to the largest sum that the books take."""
        return min(round_half_up(abs(self.gap), self.currency), MAX_AMOUNT_MINOR)


def lent_minor(repo: Repo, day: date) -> int:
    """The opening amount, with the payments that were outstanding at the end of the day."""
    return repo.opening_minor + sum(
        payment.amount_minor if payment.side == BUYER else -payment.amount_minor
        for payment in repo.payments
        if payment.paid_on <= day < (payment.returned_on or date.max)
    )


def value_collateral(repo: Repo, moment: datetime, coefficient: Decimal | None = None) -> Valuation:
    product, day = repo.product, day_of(moment)
    last, lent = product.last_trade_at(moment), lent_minor(repo, day)
    price: Exact = repo.opening_price
    if last:
        price = bond_pricing.collateral_value(product, _in_its_units(repo, *last), moment)
    is_rounded_away = repo.status == OPEN and legs.closing(repo).exact_quantity < 1
    if is_rounded_away or day >= (product.redeemed_on or date.max):
        price = 0
    applied = repo.applied_coefficient if coefficient is None else coefficient
    gap = formulas.cover_gap(repo.units, price, applied, lent)
    return Valuation(gap, formulas.deficit_percent(gap, lent), product.currency)


def _in_its_units(repo: Repo, price: Fraction, quoted_at: datetime) -> Fraction:
    if not (repo.closing_leg_id and splits_in_prices(repo.product_id)):
        return price
    return price / pending_split_factor(
        repo.product_id, day_of(quoted_at), legs.closing(repo).units_day
    )


def call_deadline(act: Act) -> datetime:
    return act.calendar.deadline(act.day, Time.REPO_CALLS_BY)


def entitled_side(act: Act, repo: Repo) -> str:
    return other_side(value_collateral(repo, act.as_of).payer) if may_call(act, repo) else ""


def may_call(act: Act, repo: Repo) -> bool:
    if repo.market != DIRECT or repo.status != OPEN or not act.calendar.is_business_day(act.day):
        return False
    if repo.product.redeemed_on or (
        (deadline := payment_deadline(act, repo)) and deadline.date() >= act.day
    ):
        return False
    return abs(value_collateral(repo, act.as_of).deficit_percent) >= (repo.risk_level or 0)


def give_notice(act: Act, repo: Repo) -> None:
    """Tell the entitled side that it may call for a payment (Agreement 19, 21)."""
    if not may_call(act, repo):
        repo.entitled = ""
        repo.workflow.save(act)
        return
    breach = value_collateral(repo, act.as_of)
    repo.entitled = other_side(breach.payer)
    note = msg(
        "The collateral cover deviates by {deficit}%. {party} may make a margin call for {money} "
        "until {deadline}.",
        deadline=call_deadline(act),
        deficit=to_places(breach.deficit_percent, 2),
        party=repo.party(repo.entitled),
        money=repo.money(breach.payment_minor),
    )
    repo.workflow.add_note(act, note)


def entitled_party(repo: Repo) -> list[str]:
    return [repo.party(repo.entitled)] if repo.entitled else repo.sides()


def call(act: Act, repo: Repo) -> None:
    breach = value_collateral(repo, act.as_of)
    if act.actor.party != repo.party(other_side(breach.payer)):
        raise Forbidden("The revaluation is in the other side's favour (Agreement 18, 20).")
    # After an outage a call can come too late to be paid that day, and counts as the next day's.
    is_in_time = act.as_of < act.calendar.deadline(act.day, Time.REPO_PAYMENTS_BY)
    repo.call_day = act.day if is_in_time else act.calendar.add_business_days(act.day, 1)
    repo.called_side, repo.call_minor = breach.payer, breach.payment_minor
    repo.payment_offered, repo.entitled = None, ""
    repo.workflow.add_note(act, call_notice(act, repo))


def call_notice(act: Act, repo: Repo) -> Message:
    return msg(
        "{party} must pay {money} by {deadline} (Agreement 24).",
        deadline=payment_deadline(act, repo),
        party=repo.party(repo.called_side),
        money=repo.money(repo.call_minor or 0),
    )


def called_party(repo: Repo) -> list[str]:
    return [repo.party(repo.called_side)] if repo.call_minor and repo.called_side else repo.sides()


def called_confirmer(repo: Repo) -> list[str]:
    return [repo.acting_party(repo.called_side)] if repo.called_side else []


def call_debits(act: Act, repo: Repo) -> list[Debit]:
    """A confirmer only lets through what the payer has offered."""
    right = DebitRight.CONSENT if repo.payment_offered else DebitRight.INSTRUCTION
    return [cash_debit(called_party(repo)[0], repo.currency, right)]


def payment_deadline(act: Act, repo: Repo) -> datetime | None:
    if repo.call_minor and repo.call_day:
        return act.calendar.deadline(
            act.calendar.business_day_from(repo.call_day), Time.REPO_PAYMENTS_BY
        )
    return None


def offer_payment(act: Act, repo: Repo) -> None:
    if called_confirmer(repo) == [act.actor.party]:
        pay(act, repo)
    else:
        repo.payment_offered = True
        repo.workflow.add_note(act, msg("The payment awaits its confirmer (Agreement 31)."))


def pay(act: Act, repo: Repo) -> None:
    side, amount_minor = repo.called_side, repo.call_minor
    if not side or not amount_minor:
        raise NotAllowed("There is no margin call to pay.")
    move = Move(repo.party(side), repo.party(other_side(side)), repo.currency, amount_minor)
    post(act, "repo_payment", repo.workflow.request.key, [move])
    record_payment(act, repo, side, amount_minor)
    repo.call_minor, repo.called_side, repo.payment_offered = None, "", None
    note = msg("{party} paid {money}.", party=move.source, money=repo.money(amount_minor))
    repo.workflow.add_note(act, note)


def record_payment(act: Act, repo: Repo, side: str, amount_minor: int) -> None:
    """Clause 23: a payment first gives back what its payer has received, oldest first."""
    for received in [one for one in repo.payments if one.side != side and not one.returned_on]:
        if not amount_minor:
            break
        if (kept := received.amount_minor - amount_minor) > 0:
            _add_payment(repo, received.side, kept, received.paid_on)
            received.amount_minor = amount_minor
        amount_minor -= received.amount_minor
        received.returned_on = act.day
        unit_of_work.save(received)
    if amount_minor:
        _add_payment(repo, side, amount_minor, act.day)
    legs.update_closing(repo)


def mark_returned(act: Act, repo: Repo) -> None:
    """What was still held has gone back within the closing leg (clause 45)."""
    for payment in repo.payments:
        if not payment.returned_on:
            payment.returned_on = act.day
            unit_of_work.save(payment)


def flag_unpaid(act: Act, repo: Repo) -> None:
    if (
        deadline := payment_deadline(act, repo)
    ) and act.as_of < deadline:  # An outage has moved it.
        repo.workflow.add_note(act, call_notice(act, repo))
        return
    repo.unpaid_day, repo.defaulter = act.day, repo.called_side
    note = msg(
        "The margin call for {money} is unpaid. The caller may demand closing until {deadline} "
        "(Agreement 44).",
        deadline=act.calendar.next_business_day_deadline(act.day, Time.REPO_CALLS_BY),
        money=repo.money(repo.call_minor or 0),
    )
    repo.workflow.add_note(act, note)
    alert_staff(act, note, repo.workflow.request.link)


def _add_payment(repo: Repo, side: str, amount_minor: int, paid_on: date) -> None:
    payment = CompensationPayment(repo=repo, side=side, amount_minor=amount_minor, paid_on=paid_on)
    repo.payments = sorted([*repo.payments, payment], key=lambda one: one.paid_on)
    unit_of_work.save(payment)
