from collections import Counter

from core import site
from core.actors import CSD
from core.acts import Act
from depository.models import Account, Participant, Request, User
from depository.requests import actions
from depository.requests.loading import load
from operations.audit import full_audit
from settlement.models import Obligation


def test_it_is_as_large_as_promised(busy_demo):
    assert Participant.objects.exclude(pk=CSD).count() == 30
    assert Account.objects.filter(participant="A", type="nominee").count() >= 20_000
    first = Obligation.objects.earliest("traded_at").trade_date
    assert (site.today() - first).days >= 31
    waiting = Counter(Request.waiting_for(CSD).values_list("kind", "status"))
    assert waiting.total() >= 330
    assert waiting["lodgements", "approved"] >= 100
    assert len({kind for kind, _status in waiting}) >= 15
    assert Request.waiting_for("A").filter(kind="transfers").count() == 40
    assert Request.waiting_for("K").filter(status="unsigned").count() >= 36


def test_staff_can_grant_all_that_it_adds(busy_demo):
    staff = [User.objects.get(username=name).actor for name in ("operator", "supervisor")]
    added = Request.waiting_for(CSD).filter(entered_by__isnull=False).exclude(kind="repos")
    for actor in [*staff, *staff]:
        for row in added.all():
            act = Act.of(actor, site.now())
            if step := next(
                (one for one in actions.available_actions(act, load(row)) if one.awaited), None
            ):
                actions.perform_action(actor, act.at, row.pk, step.name)
    assert list(added.values_list("reference", flat=True)) == []
    assert full_audit.faults() == []
