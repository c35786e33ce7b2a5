"""The work queue page, from which any number of requests can be sent to one review."""

from collections import Counter

from django.db.models import Count, Min
from django.http.response import HttpResponseBase
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.messages import Translatable
from depository.models import Request
from depository.requests import actions
from depository.requests.kinds import KINDS
from depository.requests.loading import load_all
from fails.models import Fail
from web.common import listing
from web.common.listing import Tab
from web.common.page_context import PageContext
from web.common.tables.queue import QUEUE, work_queue
from web.common.views import reviews

MINE = {"mine": "True"}


def queue(ctx: PageContext) -> HttpResponseBase:
    if ctx.is_post:
        return reviews.review(ctx)
    act = ctx.act
    groups = work_queue(act).order_by().values_list("kind", "status", "to_countersign", "mine")
    by_kind, mine, unsigned, samples = Counter[str](), 0, 0, []
    counted = groups.annotate(Count("pk"), Min("pk"))
    for kind, _status, is_unsigned, is_mine, count, first in counted:
        by_kind[kind] += count
        mine += count * is_mine
        unsigned += count * is_unsigned
        samples.append(first)
    tabs = [
        Tab(_("All"), {}, by_kind.total()),
        Tab(_("For me"), MINE, mine),
        Tab(_("To countersign"), {"to_countersign": "True"}, unsigned),
    ]
    kinds = [Tab(KINDS[kind].title, {"kind": kind}, count) for kind, count in by_kind.most_common()]
    with unit_of_work.cached():  # Each row looks up who may act on it.
        return listing.list_page(
            ctx,
            QUEUE.name,
            tabs,
            kinds=kinds,
            ticks=ctx.actor.may_write,
            steps=_steps_among(act, samples),
            undecided=Fail.undecided().count() if ctx.actor.is_staff else 0,
        )


def _steps_among(act: Act, numbers: list[int]) -> list[tuple[str, Translatable]]:
    labels: dict[str, Translatable] = {reviews.NEXT: _("The next action of each request")}
    for request in load_all(Request.objects.filter(pk__any=numbers).order_by("pk")):
        for one in actions.available_actions(act, request):
            labels.setdefault(one.name, one.label)
    return list(labels.items())
