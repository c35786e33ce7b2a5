"""The page of delivery failures, from which staff retry an outbox's items or give them up."""

from django.db.models import Case, When
from django.http import HttpResponse
from django.utils.translation import gettext_lazy as _

from core import site
from core.documents import Link
from core.fields import Quantity, Text
from core.messages import msg
from core.refusals import Refusal
from depository.models import DeliveryFailure
from depository.notifications import delivery_failures
from web.common.page_context import PageContext

SHOWN = 200


def outboxes(ctx: PageContext) -> HttpResponse:
    if ctx.is_post:
        return _retry_or_give_up(ctx)
    # Items that cannot be given up come first, so that a heap of failed mail cannot hide them.
    rank = Case(When(outbox__in=DeliveryFailure.DISPENSABLE, then=1), default=0)
    stuck, given_up = DeliveryFailure.stuck(), DeliveryFailure.objects.filter(given_up=True)
    shown = given_up if "given_up" in ctx.request.GET else stuck
    items = list(shown.order_by(rank, "-pk")[:SHOWN])
    more = shown.count() - len(items)
    return ctx.page(
        "staff/outboxes.html",
        _("Delivery failures"),
        items=items,
        counts=[
            Link(msg("Undelivered: {count}", count=stuck.count()), "outbox"),
            Link(
                msg("Abandoned: {count}", count=given_up.count()), "outbox", query={"given_up": "1"}
            ),
        ],
        more=more and msg("And {count} more.", count=more),
    )


def _retry_or_give_up(ctx: PageContext) -> HttpResponse:
    posted = ctx.request.POST
    if not ctx.actor.may_write:
        raise ctx.deny()
    try:
        numbers = [Quantity("").clean(text) for text in posted.getlist("item")]
        if not numbers:
            ctx.show_error(_("Select at least one item."))
            return ctx.redirect(delivery_failures.PAGE)
        if "give_up" in posted:
            reason = Text("").optional("").clean(posted.get("reason", ""))
            count = delivery_failures.give_up(ctx.actor, site.now(), numbers, reason)
            return ctx.redirect(
                delivery_failures.PAGE, msg("{count} {count:item|items} abandoned.", count=count)
            )
        count = delivery_failures.retry(ctx.actor, site.now(), numbers)
        return ctx.redirect(
            delivery_failures.PAGE,
            msg("{count} {count:item|items} will be retried now.", count=count),
        )
    except Refusal as refusal:
        ctx.show_error(refusal)
        return ctx.redirect(delivery_failures.PAGE)
