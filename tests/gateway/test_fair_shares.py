"""What one participant asks for in bulk delays nobody else's payments, files, mail or calls."""

from unittest.mock import patch

import pytest
from django.core.cache import caches
from redis import RedisError

from core.phrases import say
from depository import notices, outbox, setbacks
from depository.models import Notice
from gateway import mailboxes, tasks
from gateway.api.access import TokenThrottle
from gateway.models import PaymentOrder
from tests.gateway.test_api import Caller, activate_tokens
from tests.gateway.test_mailboxes import connect, paying  # noqa: F401 (a fixture)


def notify(market, parties):
    for party in parties:
        notices.notify(market.act(), [party], say("Late batch"))


def test_what_comes_during_anothers_backlog_leaves_in_the_next_round(market, monkeypatch):
    for party in "AB":
        connect(market, party)
    mailboxes.deliver(market.now)
    monkeypatch.setattr(setbacks, "TURN_SECONDS", 0)
    notify(market, "AAAAA")
    left = []

    def put(party, name, content):
        left.append(party)
        if len(left) == 2:
            notify(market, "B")

    monkeypatch.setattr(mailboxes, "_put", put)
    monkeypatch.setattr(mailboxes, "order_payments", lambda now: left.append("$"))
    mailboxes.deliver(market.now)
    assert "".join(left) == "$A$AB$A$A$A"


def test_payments_have_a_task_that_does_nothing_else(paying):  # noqa: F811
    tasks.deliver_payments()
    assert set(PaymentOrder.objects.values_list("filed", flat=True)) == {True}
    assert Notice.objects.filter(filed=False).exists()


def test_participants_take_turns_in_the_mail(market, monkeypatch):
    Notice.objects.update(mailed=True)
    monkeypatch.setattr(outbox, "BATCH", 4)
    notify(market, "AAAAAABC")
    outbox.send_mail()
    assert [one.party for one in Notice.objects.filter(mailed=False)] == ["A"] * 4


@pytest.mark.parametrize("has_broker", [True, False])
def test_a_participants_tokens_share_one_rate_limit(market, monkeypatch, has_broker):
    first, second, other = (Caller(market.person("submitter", party)) for party in "AAB")
    activate_tokens()
    monkeypatch.setitem(TokenThrottle.THROTTLE_RATES, "token", "2/minute")
    monkeypatch.setattr(TokenThrottle, "timer", lambda _self: 45)
    add = caches["hints"].add
    with patch.object(caches["hints"], "add", side_effect=add if has_broker else RedisError):
        answers = [caller.get("feed/") for caller in (first, second, second, other)]
    assert [answer.status_code for answer in answers] == [200, 200, 429, 200]
    assert answers[2]["Retry-After"] == "15"
