"""The work queue, from which any number of items go to one review."""

from collections import Counter

from django.db.models import Count, Min
from django.http.response import HttpResponseBase
from django.utils.translation import gettext_lazy as _

from core import batch
from core.acts import Act
from core.phrases import Words, say
from core.sheets import Link
from depository.models import Request
from depository.requests import actions
from depository.requests.kinds import KINDS, load_all
from fails.models import Fail
from pages.frame import listing
from pages.frame.visit import Visit
from pages.lists.queue import QUEUE, waiting
from pages.subjects import reviews

MINE = {"mine": "True"}


def queue(visit: Visit) -> HttpResponseBase:
    if visit.is_post:
        return reviews.review(visit)
    act = visit.act
    groups = waiting(act).order_by().values_list("kind", "status", "to_countersign", "mine")
    by_kind, mine, samples = Counter[str](), 0, []
    for kind, _status, _unsigned, is_mine, count, first in groups.annotate(Count("pk"), Min("pk")):
        by_kind[kind] += count
        mine += count * is_mine
        samples.append(first)
    counts = [
        Link(say("All: {count}", count=by_kind.total()), "queue"),
        Link(say("I can act: {count}", count=mine), "queue", query=MINE),
        *(
            Link(
                say("{title}: {count}", title=KINDS[kind].title, count=count),
                "queue",
                query={"kind": kind},
            )
            for kind, count in by_kind.most_common()
        ),
    ]
    with batch.cached():  # Each row asks who may act on it.
        return listing.list_page(
            visit,
            QUEUE.name,
            counts=counts if by_kind else [],
            ticks=visit.actor.may_write,
            steps=_steps_among(act, samples),
            undecided=Fail.undecided().count() if visit.actor.is_staff else 0,
        )


def _steps_among(act: Act, numbers: list[int]) -> list[tuple[str, Words]]:
    labels: dict[str, Words] = {reviews.NEXT: _("The next step of each")}
    for request in load_all(Request.objects.filter(pk__any=numbers).order_by("pk")):
        for one in actions.open_to(act, request):
            labels.setdefault(one.name, one.label)
    return list(labels.items())
