"""What the outboxes could not deliver, and why."""

from django.db.models import Case, When
from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from core import site
from core.fields import Quantity, Text
from core.phrases import say
from core.refusals import Refusal
from core.sheets import Link
from depository import setbacks
from depository.models import Setback
from pages.frame.visit import Visit

SHOWN = 200


def outboxes(visit: Visit) -> HttpResponse:
    if visit.is_post:
        return _see_to(visit)
    # What cannot be given up matters most, so no heap of mail may hide it.
    rank = Case(When(outbox__in=Setback.DISPENSABLE, then=1), default=0)
    stuck, given_up = Setback.stuck(), Setback.objects.filter(given_up=True)
    shown = given_up if "given_up" in visit.request.GET else stuck
    items = list(shown.order_by(rank, "-pk")[:SHOWN])
    more = shown.count() - len(items)
    return visit.page(
        "staff/outboxes.html",
        _("Outboxes"),
        items=items,
        counts=[
            Link(say("Stuck: {count}", count=stuck.count()), "outbox"),
            Link(
                say("Given up: {count}", count=given_up.count()), "outbox", query={"given_up": "1"}
            ),
        ],
        more=more and say("And {count} more.", count=more),
    )


def _see_to(visit: Visit) -> HttpResponse:
    posted = visit.request.POST
    if not visit.actor.may_write:
        raise visit.deny()
    try:
        numbers = [Quantity("").read_one(text) for text in posted.getlist("item")]
        if not numbers:
            visit.complain(_("Tick at least one item."))
            return visit.go(setbacks.PAGE)
        if "give_up" in posted:
            reason = Text("").optional("").read_one(posted.get("reason", ""))
            count = setbacks.give_up(visit.actor, site.now(), numbers, reason)
            return visit.go(setbacks.PAGE, say("Items given up: {count}.", count=count))
        count = setbacks.retry(visit.actor, site.now(), numbers)
        return visit.go(setbacks.PAGE, say("Items to be tried again now: {count}.", count=count))
    except Refusal as refusal:
        visit.complain(refusal)
        return visit.go(setbacks.PAGE)
