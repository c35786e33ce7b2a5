from datetime import timedelta

import pytest
import schemathesis
from django.test import Client
from hypothesis import given, settings

from config.wsgi import application
from core import site
from core.actors import replay_actor
from core.acts import operation
from core.clock import wall_clock
from depository.models import Request
from gateway import credentials
from gateway.api.authentication import TokenThrottle
from gateway.models import ApiToken
from tests.gateway.test_iso20022 import sese_023
from tests.market import SHARE

LODGEMENT = {"reference": "L1", "account": "A-H", "isin": SHARE, "quantity": "5"}
TRADE = {
    "isin": SHARE,
    "quantity": 1,
    "price": "0.1",
    "seller_account": "A-H",
    "buyer_account": "B-H",
}


class Caller:
    def __init__(self, actor):
        self.secret = credentials.issue_token(actor, site.now(), "test", 1)
        self.client = Client(headers={"Authorization": f"Bearer {self.secret}"})

    def get(self, path):
        return self.client.get(f"/api/v1/{path}")

    def post(self, path, body=None, content_type="application/json"):
        return self.client.post(f"/api/v1/{path}", body or {}, content_type)


def activate_tokens():
    with operation(replay_actor(), site.now(), "test"):
        ApiToken.objects.update(is_active=True)


@pytest.fixture
def broker(market):
    return Caller(market.person("submitter", "A"))


@pytest.fixture
def exchange(market):
    caller = Caller(market.person("supervisor"))
    assert caller.get("feed/").status_code == 401
    market.do(
        Request.objects.get(kind="exchange_tokens").reference,
        "countersign",
        by=market.person("operator"),
    )
    return caller


def test_a_request_is_previewed_sent_repeated_and_cancelled(broker):
    assert broker.post("submit/lodgements/?preview=true", LODGEMENT).json()["status"] == "pending"
    assert not Request.objects.exists()
    first, again = (broker.post("submit/lodgements/", LODGEMENT) for _ in range(2))
    assert (first.status_code, again.status_code, again.json()) == (201, 200, first.json())
    number = first.json()["id"]
    assert first.json()["actions"] == ["cancel"]
    assert (
        broker.post(
            f"requests/{number}/documents/other/?name=a.pdf", b"%PDF", "application/pdf"
        ).status_code
        == 200
    )
    assert broker.post(f"requests/{number}/actions/approve/").json()["error"]["code"] == "forbidden"
    assert broker.post(f"requests/{number}/actions/cancel/").json()["status"] == "cancelled"

    feed = broker.get("feed/").json()
    assert [(change["reference"], change["status"]) for change in feed["results"]] == [
        ("L1", "pending"),
        ("L1", "cancelled"),
    ]
    assert broker.get(f"feed/?after={feed['cursor']}").json() == {
        "results": [],
        "cursor": feed["cursor"],
    }


def test_every_error_has_one_shape(broker):
    broker.post("submit/lodgements/", LODGEMENT)
    answers = [
        broker.post("submit/lodgements/", LODGEMENT | {"isin": "KZX000000014"}),
        broker.post("submit/lodgements/", LODGEMENT | {"quantity": "6"}),
        broker.post("submit/lodgements/", LODGEMENT | {"reference": "L2", "account": "B-H"}),
        broker.post("submit/lodgements/", "{not json"),
        broker.get("nowhere/"),
        Client().get("/api/v1/feed/"),
    ]
    assert [(one.status_code, one.json()["error"]["code"]) for one in answers] == [
        *((400, "invalid"), (409, "duplicate"), (403, "forbidden")),
        *((400, "invalid"), (404, "unknown"), (401, "unauthenticated")),
    ]
    assert all(one.json()["error"].keys() == {"code", "message", "fields"} for one in answers)
    assert answers[0].json()["error"]["fields"][0]["field"] == "isin"


def test_a_trade_of_an_earlier_day_must_state_its_date(market, exchange):
    old = TRADE | {"at": "2026-04-03 12:00"}
    trades = [old | {"reference": "T1"}, old | {"reference": "T2", "trade_date": "2026-04-03"}]
    result = exchange.post("trades/", trades).json()
    assert (result["taken"], [one["reference"] for one in result["refused"]]) == (1, ["T1"])


def test_the_exchange_sends_trades_in_bulk_and_can_do_nothing_else(market, exchange, broker):
    trades = [
        TRADE | {"reference": "T1"},
        TRADE | {"reference": "T1"},
        TRADE | {"reference": "T2", "quantity": 0},
    ]
    result = exchange.post("trades/", trades).json()
    assert (result["taken"], result["repeats"], result["refused"][0]["line"]) == (1, 1, 3)
    assert (
        broker.post("trades/", trades).status_code
        == exchange.post("submit/lodgements/", LODGEMENT).status_code
        == 403
    )
    market.credit("A", "10.10")
    assert exchange.get("reports/cash/").getvalue() == b"[]"
    assert b'"balance": "10.10"' in broker.get("reports/cash/").getvalue()
    assert b"T1,A,B" in broker.get("reports/obligations/?format=csv").getvalue()
    assert (
        exchange.post(
            "submit/trade_cancellations/", {"reference": "C1", "obligation": "T1"}
        ).status_code
        == 201
    )


def test_files_and_iso_20022_come_by_the_api_too(broker):
    sent = broker.post(
        "files/of/lodgements/",
        f"reference;account;isin;quantity\nL1;A-H;{SHARE};5\nL2;B-H;{SHARE};5",
        "text/csv",
    ).json()
    assert (sent["status"], sent["taken"], sent["faults"][0]["code"]) == ("done", 1, "forbidden")
    assert (
        broker.post("files/of/actions/", "reference,action\nL1,cancel", "text/csv").json()["taken"]
        == 1
    )
    assert (
        broker.post("iso20022/", sese_023("D1", "DELI"), "application/xml").json()["status"]
        == "unmatched"
    )
    assert b"CMIS" in broker.get("iso20022/status/?reference=D1").content
    assert b"semt.002" in broker.get("iso20022/statement/?content=holdings&account=A-H").content
    assert broker.get("iso20022/statement/?content=holdings&account=B-H").status_code == 404


def test_tokens_are_hashed_expire_are_revoked_and_are_rate_limited(market, broker, monkeypatch):
    token = ApiToken.objects.get()
    assert broker.secret not in str(vars(token))
    monkeypatch.setitem(TokenThrottle.THROTTLE_RATES, "token", "2/minute")
    monkeypatch.setattr(TokenThrottle, "timer", lambda _self: 45)
    assert [broker.get("feed/").status_code for _ in range(3)] == [200, 200, 429]
    ApiToken.objects.update(expires_at=wall_clock() - timedelta(seconds=1))
    assert broker.get("feed/").status_code == 401
    ApiToken.objects.update(expires_at=token.expires_at)
    credentials.revoke(token.user.actor, market.now, "token", token.pk)
    assert broker.get("feed/").status_code == 401


def test_a_cursor_that_no_page_gave_is_refused(broker):
    broker.post("submit/lodgements/", LODGEMENT)
    cursor = broker.get("feed/").json()["cursor"]
    assert broker.get(f"feed/?after={cursor}").json() == {"results": [], "cursor": cursor}
    assert broker.get(f"feed/?after={cursor}000").status_code == 400


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(real_market, monkeypatch):
    broker, exchange = (
        Caller(real_market.person("submitter", "A")),
        Caller(real_market.person("supervisor")),
    )
    activate_tokens()
    monkeypatch.setitem(TokenThrottle.THROTTLE_RATES, "token", "100000/second")
    broker.post("submit/lodgements/", LODGEMENT)
    operations = [
        one.ok()
        for one in schemathesis.openapi.from_wsgi(
            "/api/v1/schema/?format=json", application
        ).get_all_operations()
    ]
    assert len(operations) > 45
    for route in operations:
        caller = exchange if "trade" in route.path or "price" in route.path else broker

        @settings(max_examples=8)
        @given(case=route.as_strategy() | route.as_strategy(schemathesis.GenerationMode.NEGATIVE))
        def call(secret, case):
            assert case.call(headers={"Authorization": f"Bearer {secret}"}).status_code < 500

        call(caller.secret)
