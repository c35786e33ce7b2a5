"""Every route, as every role, on another participant's objects too."""

import pytest
from django.core.files.base import ContentFile
from django.test import Client
from django.urls import URLResolver, get_resolver, reverse

from billing.models import Invoice
from cash.models import PaymentOrder, Reconciliation
from core import site
from core.actors import replay_actor
from depository.models import Attachment, Request, User
from depository.requests import actions, submission
from depository.requests.kinds import KINDS
from gateway.api.urls import SUBMITTED
from gateway.models import Dispatch
from gateway.sftp import mailboxes
from gateway.uploads import uploads
from ledger.models import Posting
from settlement.models import Obligation
from tests.gateway.test_api import Caller, activate_tokens
from tests.market import SHARE
from web.common.listing import LISTINGS

STAFF, WRITING_STAFF = {"operator", "supervisor", "auditor"}, {"operator", "supervisor"}
OWNER, WRITING_OWNER = {"broker-b", "b-submitter", "b-viewer"}, {"broker-b", "b-submitter"}
PARTICIPANTS, WRITERS = OWNER | {"custodian"}, WRITING_OWNER | {"custodian"}
PUBLIC = {
    *("start", "apply", "login", "logout", "second_factor", "language", "password_change"),
    *(
        "password_reset",
        "password_reset_done",
        "password_reset_confirm",
        "live",
        "ready",
        "metrics",
        "icon",
    ),
    *("admin:login", "admin:logout", "admin:password_change", "api:schema", "api:docs"),
}


def routes(patterns=None, prefix=""):
    for one in get_resolver().url_patterns if patterns is None else patterns:
        if isinstance(one, URLResolver):
            yield from routes(one.url_patterns, f"{one.namespace}:" if one.namespace else prefix)
        else:
            yield f"{prefix}{one.name}"


@pytest.fixture
def objects(demo):
    """Broker B's own things, with which Custodian K has nothing to do."""
    for role in ("submitter", "viewer"):
        User.objects.create(username=f"b-{role}", role=role, participant_id="B")
    broker, now = User.objects.get(username="broker-b").actor, site.now()
    pledge = {
        "reference": "P9",
        "isin": "KZX000000062",
        "quantity": "1",
        "debtor_account": "B-O",
        "secured_account": "C-H",
    }
    pledged = submission.submit(broker, now, KINDS["security_interests"], pledge).request
    actions.perform_action(replay_actor(), now, pledged.pk, "approve")
    mailboxes.deliver(now)
    facilitation = Request.objects.get(reference="FA1")
    clients = ContentFile(b"reference,participant,nin,holder\nN9,B,909,Aida\n")
    listed = uploads.receive(broker, now, "bulk_accounts", "clients.csv", clients, "api")
    return {
        "request": facilitation.pk,
        "pledge": pledged.pk,
        "attachment": Attachment.objects.get(request=facilitation).pk,
        "obligation": Obligation.objects.get(reference="FAIL-1").pk,
        "invoice": Invoice.objects.get(participant="B").pk,
        "upload": uploads.receive(broker, now, "lodgements", "a.csv", ContentFile(b"x"), "web").pk,
        "clients": listed.pk,
        "mt_file": Dispatch.objects.create(party="B", at=now, type="548").pk,
        "order": PaymentOrder.objects.get().pk,
    }


def pages(objects):
    """For each page: its arguments, and who gets it in the portal and in the admin."""
    everyone, owners = (PARTICIPANTS, STAFF), (OWNER, STAFF)
    staff_only, nobody = (set(), STAFF), (set(), set())
    for name in (
        "home",
        "find",
        "queue",
        "menu",
        "mail",
        "read_all",
        "futures",
        "repo_books",
        "statements",
        "efficiency",
        "calendar",
        "reports",
    ):
        yield name, [], everyone
    for name in (
        "index",
        "search",
        "batch",
        "outbox",
        "going_live",
        "what_if",
        "guarantee",
        "repo_market",
        "parameters",
    ):
        yield name, [], staff_only
    for name, listing in LISTINGS.items():
        yield "list", [name], staff_only if listing.staff_only else everyone
    for name, key in (
        *(
            ("request", "request"),
            ("attach", "request"),
            ("request_report", "pledge"),
            ("attachment", "attachment"),
        ),
        *(("obligation", "obligation"), ("fail", "obligation"), ("invoice", "invoice")),
        *(("upload", "upload"), ("upload_file", "upload"), ("mt_file", "mt_file")),
    ):
        yield name, [objects[key]], owners
    for name in ("new", "outlook", "template"):
        yield name, ["lodgements"], (WRITERS, set())
        yield name, ["cash_credits"], (set(), WRITING_STAFF)
    yield "forecast", [], (PARTICIPANTS, set())
    yield "deliver", [], (PARTICIPANTS, set())
    yield "act", [objects["request"], "reject"], (WRITING_OWNER, WRITING_STAFF)
    yield "participant", ["B"], owners
    yield "open_business", ["B"], staff_only
    yield "decision_set", ["B"], (set(), WRITING_STAFF)
    yield "account", ["B-H"], owners
    yield "account_statement", ["B-H"], owners
    yield "pick", ["accounts"], everyone
    yield "product", [SHARE], everyone
    yield "holders", [SHARE], staff_only
    yield "repo_book", ["auto-KZX000000039-7"], everyone
    yield "series", ["US-6.26"], everyone
    yield "statement", ["2026-04-14"], everyone
    yield "report", ["holdings"], everyone
    yield "new_upload", [], (WRITERS, WRITING_STAFF)
    yield "connections", [], (PARTICIPANTS, {"supervisor"})
    yield "reconciliation", [Reconciliation.breaks()[0].pk], staff_only
    yield "posting", [Posting.objects.latest("pk").pk], staff_only
    yield "posting_cause", [Posting.objects.latest("pk").pk], staff_only
    yield "payment_order", [objects["order"]], (set(), WRITING_STAFF)
    yield "advance", [], nobody  # It takes only a POST.


def calls(objects):
    """For each API route: method, arguments, and which tokens get past the door."""
    tokens, owner, number = (
        {"broker-b", "b-viewer", "custodian", "exchange"},
        {"broker-b", "b-viewer"},
        objects["request"],
    )
    yield "requests", "get", [], "", tokens
    yield "feed", "get", [], "", tokens
    yield "report", "get", ["holdings"], "", tokens
    yield "request", "get", [number], "", owner
    yield "file", "get", [objects["upload"]], "", owner
    yield "file_result", "get", [objects["clients"]], "", owner
    yield "action", "post", [number, "approve"], "", set()
    yield "document", "post", [number, "other"], "", {"broker-b"}
    yield "files", "post", ["lodgements"], "", {"broker-b", "custodian"}
    yield "trades", "post", [], "", {"exchange"}
    yield "message", "post", [], "", {"broker-b", "custodian"}
    yield "mt", "post", [], "", {"broker-b", "custodian"}
    yield "mt", "get", [], "", tokens
    yield "status", "get", [], "?reference=FAIL-1", owner | {"exchange"}
    yield "statement", "get", [], "?content=holdings&account=B-H", owner


def test_every_route_is_covered(objects):
    known = set(routes())  # Loading the routes declares the lists.
    covered = {
        f"{area}:{name}"
        for name, _arguments, _who in pages(objects)
        for area in ("portal", "admin")
    }
    covered |= {f"api:{name}" for name, *_rest in calls(objects)} | {"api:submit"}
    assert known - covered - PUBLIC == set()


@pytest.mark.slow
def test_each_page_opens_to_exactly_those_who_may_see_it(objects, visit):
    clients, known = {name: visit(name) for name in STAFF | PARTICIPANTS}, set(routes())
    for name, arguments, allowed in pages(objects):
        for area, who in zip(("portal", "admin"), allowed, strict=True):
            if f"{area}:{name}" not in known:
                assert not who
                continue
            url = reverse(f"{area}:{name}", args=arguments)
            url += f"?account=B-H&isin={SHARE}&quantity=1" * (name == "deliver")
            assert Client().get(url).url.startswith("/login/"), url
            statuses = {user: client.get(url).status_code for user, client in clients.items()}
            assert {user for user, status in statuses.items() if status < 400} == who, (
                url,
                statuses,
            )
            assert max(statuses.values()) < 500


def test_each_api_route_answers_exactly_those_who_may_call_it(objects):
    callers = {
        name: Caller(User.objects.get(username=name).actor)
        for name in ("broker-b", "b-viewer", "custodian")
    }
    callers["exchange"] = Caller(User.objects.get(username="supervisor").actor)
    activate_tokens()
    for name, method, arguments, query, who in calls(objects):
        url = reverse(f"api:{name}", args=arguments) + query
        body = {"data": "{}", "content_type": "application/json"} if method == "post" else {}
        assert getattr(Client(), method)(url, **body).status_code == 401, url
        statuses = {
            user: getattr(caller.client, method)(url, **body).status_code
            for user, caller in callers.items()
        }
        assert {user for user, status in statuses.items() if status not in (403, 404)} == who, (
            url,
            statuses,
        )
    for kind in SUBMITTED:
        assert Client().post(f"/api/v1/submit/{kind.name}/").status_code == 401
    lodgement = {"reference": "L9", "account": "B-H", "isin": SHARE, "quantity": "1"}
    assert {
        user
        for user, caller in callers.items()
        if caller.post("submit/lodgements/", lodgement).status_code == 201
    } == {"broker-b"}


def test_nothing_of_another_participants_is_in_any_list_report_or_search(objects, visit):
    client = visit("custodian")
    urls = [
        f"/portal/lists/{name}/?format=csv" for name, one in LISTINGS.items() if not one.staff_only
    ]
    urls += [
        f"/portal/reports/{name}/"
        for name in (
            "holdings",
            "cash",
            "requests",
            "obligations",
            "fails",
            "charges",
            "repos",
            "margin",
        )
    ]
    urls += [
        "/portal/",
        "/portal/forecast/",
        "/portal/find/?q=FA",
        "/portal/statements/?participant=B",
        "/portal/new/transfers/",
    ]
    for url in urls:
        content = client.get(url).getvalue().decode()
        assert not [
            word
            for word in (
                "B-H",
                "B-O",
                "FA1",
                "FAIL-1",
                "SHORT-CASH",
                "849400",
                "849,400",
                "broker-b",
                "INV-",
            )
            if word in content
        ], url


def test_a_reader_changes_nothing_by_posting(objects, visit):
    before = list(Request.objects.order_by("pk").values_list("pk", "version"))
    row = Request.objects.get(reference="L3")
    for user, url, body in (
        ("auditor", f"/admin/requests/{row.pk}/do/approve/", {}),
        ("auditor", "/admin/queue/", {"item": f"{row.pk}:{row.version}"}),
        ("auditor", "/admin/outboxes/", {"item": "1"}),
        ("broker-a-viewer", f"/portal/requests/{row.pk}/do/cancel/", {}),
        ("broker-a", f"/admin/requests/{row.pk}/do/approve/", {}),
    ):
        assert visit(user).post(url, body).status_code == 403
    assert list(Request.objects.order_by("pk").values_list("pk", "version")) == before
