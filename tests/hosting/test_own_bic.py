"""A live depository sends nothing in the demo's name."""

import pytest
from django.core.exceptions import ImproperlyConfigured

from depository.models import DeliveryFailure
from gateway.models import Dispatch
from gateway.sftp import mailboxes
from hosting import databases
from tests.market import SHARE, refused


def test_without_a_bic_nobody_can_ask_for_mt_messages(market, settings):
    settings.LIVE = True
    databases.require_bic_for_mt()
    with refused("not_allowed", "no BIC"):
        market.send("preferences", participant="A", messages="iso15022")
    with refused("not_allowed", "no BIC"):
        market.send("statement_requests", participant="A", statement="mt535")


def test_messages_that_are_due_wait_for_the_bic_and_no_service_starts(market, settings):
    market.send("preferences", participant="A", messages="iso15022")
    market.give("A-H", 5, SHARE)
    market.send("statement_requests", participant="A", statement="mt535")
    settings.LIVE = True
    mailboxes.deliver(market.now)
    assert not Dispatch.objects.exists() and "no BIC" in DeliveryFailure.objects.first().cause
    with pytest.raises(ImproperlyConfigured, match="set QOIMA_BIC"):
        databases.require_bic_for_mt()
    settings.BIC = "CSDKKZ22"
    databases.require_bic_for_mt()
    mailboxes.deliver(market.at("09:15").now)
    assert Dispatch.objects.get().text.startswith("{1:F01CSDKKZ22")
