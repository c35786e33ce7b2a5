"""Every message that days of random business bring passes checkers that share no code with us."""

import runpy
from datetime import timedelta

import pytest

from core.acts import write_transaction
from depository.models import Account, DeliveryFailure, Participant, Request
from gateway.iso20022 import outbound
from gateway.models import Dispatch
from gateway.sftp import mailboxes
from settlement.kinds.instructions import Instruction
from settlement.models import Obligation
from tests.gateway.test_iso20022 import assert_valid
from tests.market import SHARED, needs_shared
from tests.simulation.simulator import Simulator
from tests.simulation.test_simulation import seeds
from tests.simulation.watched import WatchedMarket

BETWEEN_DELIVERIES = timedelta(hours=2)


class MessagingMarket(WatchedMarket):
    """Everyone in it, even a newcomer, is sent ISO 15022."""

    def __init__(self):
        super().__init__()
        self.began = self.delivered = self.now

    def advance(self, moment):
        is_up = super().advance(moment)
        if is_up and self.now - self.delivered > BETWEEN_DELIVERIES:
            with write_transaction():
                others = Participant.objects.exclude(messages=Participant.ISO_15022)
                others.update(messages=Participant.ISO_15022, messages_since=self.began)
            mailboxes.deliver(self.now)
            self.delivered = self.now
        return is_up


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", seeds(metafunc.config))


@pytest.fixture
def market(committing, monkeypatch):
    market = MessagingMarket()
    monkeypatch.setattr("core.site.wall_clock", lambda: market.now)
    return market


@pytest.mark.slow
@needs_shared
def test_every_message_of_a_random_market_is_well_formed(market, seed, pytestconfig):
    faults_of = runpy.run_path(str(SHARED / "tools" / "check_mt.py"))["faults"]
    first_day, days = market.now.date() + timedelta(days=1), pytestconfig.getoption("days")
    simulator = Simulator(market, seed)
    for offset in range(days):
        day = first_day + timedelta(days=offset)
        simulator.run_day(day, 60 if day.weekday() < 5 else 5, 0, to_extremes=offset == days - 1)

    outboxes = (DeliveryFailure.Outbox.SFTP_NOTICE, DeliveryFailure.Outbox.MT_MESSAGES)
    assert [one.cause for one in DeliveryFailure.objects.filter(outbox__in=outboxes)] == []
    sent = [text.strip() for one in Dispatch.objects.all() for text in one.text.split("$")]
    assert {fault: text for text in sent for fault in faults_of(text)} == {}
    types = set(Dispatch.objects.values_list("type", flat=True))
    assert types >= {"535", "536", "537", "545", "547", "548", "564", "578", "950"}

    act = market.act()
    for one in Obligation.objects.all():
        for party in (one.seller, one.buyer):
            assert_valid(outbound.obligation_advice(act, one, party)[1])
    for row in Request.objects.filter(kind=Instruction.name):
        assert_valid(outbound.instruction_advice(act, Instruction.of(row))[1])
    for account in Account.objects.values_list("code", flat=True):
        for write in (outbound.holdings, outbound.postings):
            assert_valid(write(account, first_day + timedelta(days=2))[1])
