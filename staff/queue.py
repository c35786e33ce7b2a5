"""One queue of everything that waits for staff, soonest first."""

from django.http import HttpResponse

from core import site
from core.actors import CSD
from core.phrases import say
from core.refusals import Refusal
from core.sheets import Badge, Link
from depository.models import Request
from depository.requests import actions
from depository.requests.kinds import KINDS, load
from fails.models import Fail
from pages.frame.visit import Visit

SHOWN = 100


def queue(visit: Visit) -> HttpResponse:
    if visit.is_post:
        return _decide(visit)
    waiting = Request.waiting_for(CSD)
    items = []
    for row in waiting[:SHOWN]:
        request = load(row)
        offered = {one.name: one for one in actions.open_to(visit.act, request)}
        yes, no = _verdicts(row)
        items.append(
            {
                "row": row,
                "title": KINDS[row.kind].title,
                "details": request.to_sign(),
                "step": actions.waiting_step(request, CSD),
                "warning": actions.signer_warning(visit.act, row),
                "status": Badge(row.status),
                "is_overdue": row.due_at and row.due_at < visit.act.at,
                "approval": None if request.read_before_approval else offered.get(yes),
                "rejection": offered.get(no),
            }
        )
    return visit.page(
        "staff/queue.html",
        "Work queue",
        items=items,
        more=waiting.count() - len(items),
        undecided=Fail.undecided().count(),
    )


def _verdicts(row: Request) -> tuple[str, str]:
    return ("countersign", "discard") if CSD in row.unsigned else ("approve", "reject")


def _is_a_step_forward(row: Request) -> bool:
    """Whether signing it approves the request, and does not, say, cancel it."""
    name = row.unsigned.get(CSD, {}).get("action")
    return not name or bool(KINDS[row.kind].actions[name].awaited)


def _decide(visit: Visit) -> HttpResponse:
    """Each item stands or falls alone, and only if it is still as it was shown."""
    posted, here = visit.request.POST, Link("", "queue")
    if not visit.actor.may_write:
        raise visit.deny()
    is_rejection, reason = "reject" in posted, posted.get("reason", "").strip()
    chosen = [item.partition(":") for item in posted.getlist("only") or posted.getlist("item")]
    versions = {
        int(pk): int(version)
        for pk, _colon, version in chosen
        if pk.isdecimal() and version.isdecimal()
    }
    if not versions or (is_rejection and not reason):
        visit.complain("Give a reason for rejecting." if versions else "Tick at least one request.")
        return visit.go(here)
    done = 0
    for row in Request.objects.filter(pk__in=versions).order_by("due_at", "pk"):
        name = _verdicts(row)[is_rejection]
        if not (is_rejection or "only" in posted or _is_a_step_forward(row)):
            visit.complain(f"{row.reference}: what waits is no approval. Countersign it by itself.")
            continue
        if name == "approve" and KINDS[row.kind].read_before_approval:
            visit.complain(f"{row.reference}: open it, and read its exceptions before approving.")
            continue
        try:
            actions.take(
                visit.actor,
                site.now(),
                row.pk,
                name,
                {"reason": reason} if name == "reject" else {},
                versions[row.pk],
            )
            done += 1
        except Refusal as refusal:
            visit.complain(f"{row.reference}: {refusal}")
    return visit.go(here, say("Requests dealt with: {count}.", count=done) if done else "")
