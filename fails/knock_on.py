"""Traces knock-on fails, which are caused by a missed receipt, to their root fail.

It also ends fails.
"""

from collections.abc import Iterable, Sequence

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.documents import Chain, Link
from core.messages import Message, msg
from depository.notifications.notices import alert_staff
from fails import passing_on
from fails.models import CANCELLED, COMPENSATED, KNOCK_ON, OPEN, Fail
from settlement import obligations
from settlement.models import Obligation

# On a bad day chains of fails can join up. This many are enough to decide on, and to draw.
MAX_TRACED, MAX_DRAWN = 200, 20


def upstream(fail: Fail) -> list[Fail]:
    """The fails that this one waits on, however indirectly, nearest first."""
    found: list[Fail] = []
    seen, wanted = {fail.obligation_id}, set(fail.waits_on)
    while (wanted := wanted - seen) and len(found) < MAX_TRACED:
        seen |= wanted
        layer = Fail.objects.filter(obligation__id__any=wanted).select_related("obligation")
        found += layer.order_by("pk")
        wanted = {obligation for one in found for obligation in one.waits_on}
    return found


def downstream(fails: Iterable[Fail], reach: int | None = MAX_TRACED) -> list[Fail]:
    """The open knock-on fails that wait on these, nearest first."""
    found: list[Fail] = []
    seen = {fail.obligation_id for fail in fails}
    wanted = list(seen)
    while wanted and (reach is None or len(found) < reach):
        waiting = Fail.objects.filter(status=OPEN, cause=KNOCK_ON, waits_on__overlap=wanted)
        layer = [
            one
            for one in waiting.select_related("obligation").order_by("pk")
            if one.obligation_id not in seen
        ]
        found += layer
        wanted = [one.obligation_id for one in layer]
        seen.update(wanted)
    return found


def decided_root(fail: Fail) -> Fail | None:
    """The compensated or cancelled root of a knock-on fail, preferring one that was compensated."""
    ended = [one for one in upstream(fail) if one.status in (COMPENSATED, CANCELLED)]
    roots = [one for one in ended if one.cause != KNOCK_ON] or ended
    return min(
        roots,
        key=lambda root: (
            root.fair_price is None,
            not root.cancelled_by,
            root.obligation.isin != fail.obligation.isin,
        ),
        default=None,
    )


def end_fails(
    act: Act, fails: Sequence[Fail], status: str, why: Message, asked_by: str = ""
) -> None:
    """Cancel the fails' obligations, and put what waited on them before staff."""
    ids = [fail.obligation_id for fail in fails]
    both_sides = Fail.objects.filter(obligation__id__any=ids)
    both_sides.filter(withdrawn_at=None).update(withdrawn_at=act.as_of)
    both_sides.update(status=status, undecided_since=None, cancelled_by=asked_by)
    obligations.cancel(act, list(unit_of_work.load(Obligation, ids).values()), why)
    passing_on.set_deferred_due_dates(act)
    if status in (COMPENSATED, CANCELLED):
        waiting = Fail.objects.filter(pk__any=[one.pk for one in downstream(fails, None)])
        # The depository's own knock-on ends with its broker's trade.
        waiting = waiting.filter(undecided_since=None).exclude(participant=CSD)
        if count := waiting.update(undecided_since=act.day):
            text = msg(
                "{count} knock-on {count:fail now awaits|fails now await} a decision.", count=count
            )
            alert_staff(act, text, Link("", "list", "fails"))


def chain_diagram(fails: Sequence[Fail]) -> Chain:
    """Who is waiting on whom, around these fails."""
    around = {one.pk: one for one in (*reversed(upstream(fails[0])), *fails, *downstream(fails))}
    arrows = [
        (one.participant, one.injured, one.obligation.reference)
        for one in list(around.values())[:MAX_DRAWN]
    ]
    culprits = sorted({one.participant for one in around.values() if one.cause != KNOCK_ON})
    return Chain(_("Chain of fails"), arrows, culprits)
