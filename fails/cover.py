"""When both sides of a fail were at fault, checks whether one has since covered its part."""

from django.db.models import Q

from core.acts import Act
from fails.fault import Leg
from fails.legs import leg_of
from fails.models import BUYER, ESCALATED, KNOCK_ON, Fail
from settlement import earmarks
from settlement.funding import usable_balances
from settlement.models import PENDING, Obligation


def has_covered(act: Act, fail: Fail) -> bool:
    one = fail.obligation
    if fail.side == BUYER and one.payer != fail.participant:  # Its agent's cash is not its own.
        return not one.is_held_for(Obligation.HeldFor.AGENT_PAYMENT)
    if not (leg := leg_of(fail)):
        return True
    legs = [leg, *_served_first(act, fail, leg)]
    cover = usable_balances(act, [leg.source])
    cover.update(earmarks.advanced_for([each.obligation for each in legs], act.day))
    return cover[leg.source] >= sum(each.size for each in legs)


def _served_first(act: Act, fail: Fail, leg: Leg) -> list[Leg]:
    """The legs with a prior claim on the same balance: those already found covered, and older
    fails.
    """
    counted = Q(covered_on=act.day) | Q(
        covered_on__isnull=False, obligation__fails__order__replacement__status=PENDING
    )
    own = Fail.objects.filter(counted | Q(status=ESCALATED), participant=fail.participant)
    others = own.exclude(cause=KNOCK_ON).exclude(pk=fail.pk).select_related("obligation")
    return [
        theirs
        for other in others.distinct()
        if (theirs := leg_of(other)) and theirs.source == leg.source
        if other.covered_on or _age(other) < _age(fail)
    ]


def _age(fail: Fail) -> tuple[object, ...]:
    one = fail.obligation
    return one.settlement_date, one.traded_at, one.pk
