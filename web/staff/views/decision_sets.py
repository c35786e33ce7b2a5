"""The page on which staff decide a participant's fails as one set, with a preview."""

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from django.db.models import Q
from django.http import HttpResponse
from django.shortcuts import get_object_or_404

from core import site
from core.documents import Badge, Block, Link, Named, Note
from core.fields import without_ambiguity
from core.messages import Translatable, label_for, msg
from core.refusals import Refusal
from depository.models import Participant
from depository.requests import submission
from depository.requests.references import new_reference
from fails import recommendations
from fails.kinds.decision_sets import TERMS, FailDecisionSet
from fails.models import ESCALATED, Fail
from fails.recommendations import CANCEL, COMPENSATION
from operations.previews import forms as previews
from web.common.page_context import PageContext

# Each fail has six inputs, and Django accepts at most a thousand in one form.
MOST = 50


class DecisionRow(NamedTuple):
    fail: Fail
    status: Badge
    methods: Sequence[tuple[str, Translatable]]
    typed: Mapping[str, str]

    @property
    def injured(self) -> Named | None:
        return Named.of("participant", self.fail.injured)


def page(ctx: PageContext, code: str) -> HttpResponse:
    one = get_object_or_404(Participant, pk=code)
    if not ctx.actor.may_write:
        raise ctx.deny()
    posted = ctx.request.POST
    reference = posted.get("reference") or new_reference()
    blocks: list[Block] = []
    seen = ""
    if ctx.is_post:
        texts = {
            "reference": reference,
            "participant": code,
            "decisions": "; ".join(
                filter(None, (_chosen(posted, n) for n in posted.getlist("fail")))
            ),
            "others": posted.get("others", ""),
            "adjustment": without_ambiguity(posted.get("adjustment", "")),
        }
        try:
            if "send" in posted:
                return _send(ctx, texts, posted.get("seen", ""))
        except Refusal as refusal:
            blocks = [Note(refusal.phrase, warning=True)]
        try:
            found = previews.preview(ctx.actor, site.now(), FailDecisionSet, texts)
            blocks, seen = [*blocks, *found.blocks()], found.digest
        except Refusal as refusal:
            blocks = [Note(fault.phrase, warning=True) for fault in refusal.faults]
    is_unfilled = Q(order__is_open=True) & ~Q(order__to_buy=0)
    fails = Fail.objects.filter(Q(undecided_since__isnull=False) | is_unfilled, participant=code)
    largest = fails.select_related("obligation").order_by("-obligation__amount_minor", "pk")
    return ctx.page(
        "staff/decision_set.html",
        msg("Decisions on {participant}", participant=one),
        guidance=FailDecisionSet.guidance,
        lines=[_line(posted, fail) for fail in largest[:MOST]],
        more=(count := fails.count()) > MOST and msg("And {count} more.", count=count - MOST),
        for_others=[(method, label_for(method)) for method in (COMPENSATION, CANCEL)],
        posted=posted,
        reference=reference,
        blocks=blocks,
        seen=seen,
        back=Link("", "open_business", code),
    )


def _line(posted: Mapping[str, object], fail: Fail) -> DecisionRow:
    in_the_market = [recommendations.market_method(fail)] if fail.status == ESCALATED else []
    columns = ("method", "adjustment", "broker_account", "advance")
    return DecisionRow(
        fail,
        Badge(fail.status),
        [(method, label_for(method)) for method in (COMPENSATION, *in_the_market, CANCEL)],
        {column: str(posted.get(f"{column}_{fail.pk}", "")) for column in columns},
    )


def _chosen(posted: Mapping[str, object], number: str) -> str:
    """One line of the form, in the syntax of the `decisions` column."""

    def typed(column: str) -> str:
        return str(posted.get(f"{column}_{number}", "")).strip()

    if not (method := typed("method")):
        return ""
    words = [
        typed("obligation"),
        method,
        *(without_ambiguity(typed(term)) for term in TERMS.get(method, ())),
    ]
    while not words[-1]:
        words.pop()
    return shlex.join(words)


def _send(ctx: PageContext, texts: Mapping[str, str], seen: str) -> HttpResponse:
    held = previews.digest_guard(seen)
    row = submission.submit(ctx.actor, site.now(), FailDecisionSet, texts, observer=held).request
    return ctx.redirect(row.link, msg("A second person must countersign it."))
