"""After a cycle, records the fails and charges the fees.

At the cut-off, escalates them to staff (Procedures, Attachment 2).
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from django.utils.translation import gettext_lazy as _

from billing import charges
from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.database import oldest_first
from core.documents import Link
from core.fields import Percent
from core.messages import Message, msg
from core.money import Money, percent_of
from core.parameters import Parameter
from depository.models import Account
from depository.notifications import notices
from fails import fault, lost_receipts, market_orders, passing_on
from fails.fault import Key, Leg, LostReceipt
from fails.kinds import cancellations
from fails.legs import awaits_buyer, legs_of, top_up_legs
from fails.models import (
    BUYER,
    CASH,
    ESCALATED,
    KNOCK_ON,
    OPEN,
    RECTIFIED,
    SECURITIES,
    SELLER,
    Fail,
)
from ledger.book_types import is_fund
from settlement import earmarks
from settlement.cycles import CycleOutcome
from settlement.due_obligations import UNLIMITED_BALANCE
from settlement.funding import usable_balances
from settlement.models import (
    BROKER,
    EXCHANGE,
    MAIN,
    REPLACEMENT,
    REPO,
    REPO_CLOSE,
    SETTLED,
    Obligation,
)

FAIL_FEE = Parameter(
    "fail_fee_percent", Percent(_("Fee for each day at fault, % of the amount"), zero=True), "0"
)
# A knock-on fail remembers this many of the receipts that it waits for.
TRACED = 10
FAILS = Link("", "list", "fails")


def after_cycle(act: Act, outcome: CycleOutcome, *, is_last: bool) -> None:
    _rectify(act)
    market_orders.sync_open_orders(act)
    if is_last:
        cancellations.carry_out(act)
    # Nobody is found at fault for a cycle that the depository itself ran outside its day.
    if act.at >= act.today_at(Time.CLOSE) or not (is_last or outcome.kind in (MAIN, REPO)):
        return
    # A leg that awaits its confirmer is not in the cycles.
    unsettled = [o for o in oldest_first(outcome.unsettled) if not o.held or awaits_buyer(o)]
    judged = [one for one in unsettled if _is_judged(act, one, outcome.kind, is_last)]
    if not judged:
        return
    fails = _store(judged, judge(act, unsettled))
    blamed = [fail for fail in fails if fail.cause != KNOCK_ON]
    if is_last:
        # The time to cure runs on to a cut-off at which the depository is up.
        if not act.calendar.was_down(act.as_of):
            _escalate(act, blamed)
        return
    if not (act.late or any(map(act.calendar.was_down, (act.today_at(Time.FUNDING), act.as_of)))):
        _charge_fees(act, blamed)
    text = msg(
        "{count} {count:obligation|obligations} failed because of your shortfall. Cover the "
        "shortfall before the cut-off on the day after the settlement date."
    )
    _tell(act, Counter(fail.participant for fail in blamed), text)


def judge(
    act: Act, unsettled: Sequence[Obligation], free: Mapping[Key, int] | None = None
) -> list[Fail]:
    """Unsaved `Fail` rows for the obligations that a cycle has left, given the balances that it
    left.
    """
    by_id = {one.pk: one for one in unsettled}
    legs = [leg for one in unsettled for leg in legs_of(one)]
    if free is None:
        brokers = {(one.payer, one.currency) for one in unsettled if one.earmark_id}
        free = usable_balances(act, {leg.source for leg in legs} | brokers)
    free = Counter(
        {**free, **{leg.source: UNLIMITED_BALANCE for leg in legs if is_fund(leg.source)}}
    )
    day = max([act.day, *(one.settlement_date or act.day for one in unsettled)])
    free.update(earmarks.advanced_for([one.pk for one in unsettled if not one.held], day))
    lost = lost_receipts.excusing_receipts(act, unsettled)
    # A multicurrency buyer that has not paid its agent is at fault, whatever the agent holds.
    unpaid = [leg for leg in legs if leg.side == BUYER and awaits_buyer(by_id[leg.obligation])]
    added = {(leg.obligation, leg.side): leg for leg in top_up_legs(unsettled, free)}
    found = fault.legs_at_fault([*legs, *added.values()], free, lost, unpaid)
    blamed = {(leg.obligation, leg.side): leg for leg in found}.values()
    guilty = {leg.obligation for leg in blamed}
    upstream = _upstream(legs, lost, guilty)

    def judgement(leg: Leg, cause: str) -> Fail:
        one = by_id[leg.obligation]
        party = one.seller if leg.side == SELLER else one.buyer if awaits_buyer(one) else one.payer
        if party == CSD and cause != KNOCK_ON:  # The broker keeps the depository's account.
            party = unit_of_work.get(Account, one.seller_account).participant_id
        waits_on = upstream[leg.source] if cause == KNOCK_ON else []
        return Fail(
            obligation=one,
            side=leg.side,
            participant=party,
            cause=cause,
            waits_on=waits_on,
            added_minor=leg.size if leg == added.get((one.pk, leg.side)) else 0,
        )

    fails = [judgement(leg, SECURITIES if leg.side == SELLER else CASH) for leg in sorted(blamed)]
    for one in unsettled:
        if one.pk not in guilty and (sides := legs_of(one)):
            sides = [added.get((one.pk, leg.side), leg) for leg in sides]
            lacking = next((leg for leg in sides if free[leg.source] < leg.size), sides[0])
            fails.append(judgement(lacking, KNOCK_ON))
    return fails


def _is_judged(act: Act, one: Obligation, kind: str, is_last: bool) -> bool:
    if one.origin not in (EXCHANGE, REPO_CLOSE, REPLACEMENT, BROKER):
        return False
    # The seller of a close-out was the injured side, and has until the next day.
    if is_last or (one.origin == REPLACEMENT and one.buyer == CSD and kind == MAIN):
        return one.settlement_date != act.day
    return kind == MAIN or (one.stream == REPO and one.settlement_date == act.day)


def _upstream(
    legs: Sequence[Leg], lost: Sequence[LostReceipt], guilty: set[int]
) -> dict[Key, list[int]]:
    """For each position, the missed receipts that best explain what it lacks."""
    missed: dict[Key, list[tuple[int, int | Fraction, int]]] = defaultdict(list)
    for receipt in lost:
        missed[receipt.target].append((0, -receipt.size, receipt.obligation))
    for leg in legs:
        missed[leg.target].append((leg.obligation not in guilty, -leg.size, leg.obligation))
    return defaultdict(
        list, {key: [one[2] for one in sorted(found)[:TRACED]] for key, found in missed.items()}
    )


def _store(judged: Sequence[Obligation], judgements: Sequence[Fail]) -> list[Fail]:
    ids = {one.pk for one in judged}
    earlier = Fail.objects.filter(obligation__id__any=ids)
    before_staff = dict(earlier.values_list("obligation", "undecided_since"))
    earlier.delete()
    fails = [fail for fail in judgements if fail.obligation_id in ids]
    for fail in fails:
        if fail.cause == KNOCK_ON:
            fail.undecided_since = before_staff.get(fail.obligation_id)
    return Fail.objects.bulk_create(fails, batch_size=2000)


def _rectify(act: Act) -> None:
    cured = Fail.objects.filter(status=OPEN, obligation__status=SETTLED)
    counts = Counter(cured.exclude(cause=KNOCK_ON).values_list("participant", flat=True))
    cured.update(status=RECTIFIED, undecided_since=None)
    passing_on.set_deferred_due_dates(act)
    _tell(act, counts, msg("{count} of your fails {count:has|have} now settled."))


def _charge_fees(act: Act, blamed: Sequence[Fail]) -> None:
    rate, day_before = FAIL_FEE.on(act.day), act.calendar.add_settlement_days(act.day, -1)
    charges.save_charges(
        charges.build_charge(
            act,
            fail.participant,
            "fail_fee",
            one.reference,
            Money(percent_of(one.amount_minor, rate, one.currency), one.currency),
            msg("{rate}% of {base}", rate=rate, base=one.money),
        )
        for fail in (blamed if rate else ())
        if (one := fail.obligation).settlement_date in (act.day, day_before)
    )


def _escalate(act: Act, blamed: Sequence[Fail]) -> None:
    if not blamed:
        return
    ids = {fail.obligation_id for fail in blamed}
    Obligation.objects.filter(pk__any=ids).update(status=ESCALATED)
    Fail.objects.filter(obligation__id__any=ids).update(
        status=ESCALATED, withdrawn_at=act.as_of, undecided_since=act.day
    )
    trades = {fail.obligation for fail in blamed}
    counts = Counter(party for one in trades for party in {one.seller, one.buyer})
    counts[CSD] = len(ids)
    _tell(
        act,
        counts,
        msg(
            "{count} {count:fail was|fails were} escalated at the cut-off, for the depository to "
            "decide."
        ),
    )


def _tell(act: Act, counts: Counter[str], text: Message) -> None:
    notices.send(
        notices.draft(act, party, replace(text, values={"count": count}), FAILS)
        for party, count in sorted(counts.items())
    )
