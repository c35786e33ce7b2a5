"""The first six statements of what must always hold. Each yields the ways in which it does not.

The right sums come from a market's twin, or are worked out here from the rules.
"""

from dataclasses import replace
from decimal import Decimal

from core.money import from_minor
from tests.simulation.paired.plans import PAR
from tests.simulation.paired.playing import ACCOUNT_FEE, FEES, ROLES
from tests.simulation.paired.scripts import DIVIDEND, REPAYMENT

COUPON, SPREAD = PAR * 6 // 100, Decimal("0.01")


def differences(what, found, expected, among=ROLES):
    for key in among:
        if found[key] != expected[key]:
            yield f"{key} {what} {found[key]}, and not {expected[key]}"


def same_ends(found, expected, among=ROLES):
    yield from differences("gains", found.gain, expected.gain, among)
    yield from differences("holds", found.held, expected.held, among)


def an_exact_split_changes_nobodys_money(plain, split):
    for name, rows in plain.reports.items():
        yield from (f"{name} lacks {row}" for row in rows if row not in split.reports[name])
        yield from (f"{name} has {row}" for row in split.reports[name] if row not in rows)
    yield from same_ends(split, plain)
    if split.funds_gain != plain.funds_gain:
        yield f"the fund gains {split.funds_gain}, and not {plain.funds_gain}"
    if split.market.refusals != plain.market.refusals:
        yield f"the refusals are {split.market.refusals}, and not {plain.market.refusals}"


def on_time_twin(late):
    """What was delivered is sold on time, and the rest is never sold.

    The side that failed makes the broker's trades for itself, since they were at its expense.
    """
    delivered = late.plan.quantity - late.sale.undelivered
    sale = replace(late.plan.sale, on_time=delivered, fills=tuple(late.sale.fills))
    return replace(late.plan, sale=sale)


def lateness_moves_no_income(late, on_time):
    culprit = late.sale.culprit
    yield from same_ends(late, on_time, among=set(ROLES) - {culprit, "X"})
    yield from differences("holds", late.held, on_time.held, [culprit])
    # A gain on the broker's trades stays in the fund.
    expected = {culprit: on_time.gain[culprit] - late.funds_gain}
    yield from differences("gains", late.gain, expected, [culprit])


def an_innocent_party_has_its_compensation_and_no_more(failed, twin):
    innocent = sorted(set(ROLES) - {failed.sale.culprit, "X"})
    yield from differences("holds", failed.held, twin.held, innocent)
    readings = [
        list(differences("gains", failed.gain, _plus(twin.gain, owed), innocent))
        for owed in _owed_to_the_innocent(failed)
    ]
    yield from min(readings, key=len, default=[])


def _plus(gains, owed):
    return {party: gain + owed.get(party, 0) for party, gain in gains.items()}


def _owed_to_the_innocent(failed):
    """By participant, for each reading that the rules leave open."""
    script, sale = failed.sale, failed.plan.sale
    if not script.compensated_on:
        yield {}
        return
    if script.was_redeemed:  # The rules give no fair price for a bond that is gone.
        return
    for value in _values_of_a_unit(failed):
        claim = _claim(failed) if sale.culprit == "seller" else -_claim(failed)
        each = _compensation(sale, sale.price, value) + claim
        owed = {script.innocent: each * (script.undelivered - sale.given_up)}
        owed["K"] = each * sale.given_up
        if sale.onward_price:
            passed_on = _compensation(sale, sale.onward_price, value) + claim
            owed["C"] = passed_on * script.undelivered
            owed["B"] -= owed["C"]
        yield owed


def _values_of_a_unit(failed):
    """At a price of 100. A repayment lowers it, at its record date or at its payment."""
    decided_on = failed.sale.compensated_on
    if failed.plan.payout.kind != "repayment" or decided_on <= failed.record_date:
        return [PAR]
    is_plain = failed.payment_date <= decided_on and not failed.plan.sale.is_price_stale
    return [PAR - REPAYMENT] if is_plain else [PAR, PAR - REPAYMENT]


def _compensation(sale, price, value):
    """For one unit (Attachment 2, 4.5.3)."""
    if sale.culprit == "seller":
        return max(0, (sale.fair_price * (1 + SPREAD) - price) * value / 100)
    return max(0, (price - sale.fair_price * (1 - SPREAD)) * value / 100)


def _claim(failed):
    """For one unit: the income that its buyer missed, less the interest that it never paid for."""
    plan, trade = failed.plan, failed.sale.first_terms
    is_missed = trade.settlement_date <= failed.record_date < failed.sale.compensated_on
    if not is_missed or plan.sale.is_price_stale:
        return 0
    interest = from_minor(trade.amount_minor) / plan.quantity - plan.sale.price * PAR // 100
    return {"share": DIVIDEND, "bond": COUPON - interest, "note": 0}[plan.security]


def a_broker_keeps_only_its_fee(outcome):
    sale = outcome.plan.sale
    brokerage = sale.brokerage * len(outcome.sale.fills)
    yield from differences("gains", outcome.gain, {"X": brokerage}, "X")
    yield from differences("holds", outcome.held, {"X": 0}, "X")


def an_agent_keeps_nothing(direct, agented):
    """It converts at the rate by which gains are counted, so that its fee is nothing."""
    return same_ends(agented, direct)


def an_account_takes_only_its_own_income_when_it_moves(unmoved, moved):
    plan, mover = moved.plan, moved.plan.move.participant
    yield from same_ends(moved, unmoved, among=set(ROLES) - {mover, "R"})
    for what, found, expected in (
        ("gain", moved.gain, unmoved.gain),
        ("hold", moved.held, unmoved.held),
    ):
        if (both := found[mover] + found["R"]) != expected[mover]:
            yield f"{mover} and R {what} {both}, and not {expected[mover]}"
    # An account that was sold out by the record date has no income but what it must pass on.
    sale = moved.sale
    was_sold = sale and mover == "S" and not (sale.undelivered or sale.fills or plan.sale.given_up)
    if was_sold and moved.record_date and sale.first_terms.settlement_date <= moved.record_date:
        yield from differences("gains", moved.gain, {"R": 0}, "R")


def the_fund_is_whole(outcome):
    if outcome.funds_gain < 0:
        yield f"the fund has lost {-outcome.funds_gain}"
    sale = outcome.sale
    may_gain = sale and outcome.plan.sale.remedy in ("buy_in", "close_out")
    may_gain = may_gain and not outcome.charged[sale.culprit, "market_loss"]
    if outcome.funds_gain > 0 and not may_gain:
        yield f"the fund has gained {outcome.funds_gain}"
    yield from (f"its money served for this: {one}" for one in (sale.misuses if sale else []))


def every_activity_is_billed_once(usual, changed):
    for outcome in (usual, changed):
        due = {
            (party, f"{name}_fee"): price * outcome.activities[party, name]
            for party in ROLES
            for name, price in FEES.items()
        }
        for party in ROLES:
            accounts = sum(code.startswith(party) for code in outcome.plan.accounts)
            due[party, "account_fee"] = ACCOUNT_FEE * accounts * 2  # October and November.
        yield from differences("is billed", outcome.invoiced_tenge, due, among=due)
    # A bond's coupon keeps its date, so another day's fill or decision has other sums.
    if (sale := usual.sale) and (
        usual.plan.security == "share" or usual.plan.sale.remedy in ("late", "advance")
    ):
        yield from same_ends(changed, usual, among=set(ROLES) - {"P", "Q"})
        fees = [(sale.culprit, "fail_fee")]
        yield from differences("is charged", changed.charged, usual.charged, fees)


def all_business_ends(outcome):
    """Else the other properties would compare unfinished sums."""
    if outcome.market.stopped_by:
        yield f"a step was refused: {outcome.market.stopped_by}"
    yield from (f"left open: {what}" for what in outcome.left_open)
