from depository.models import Participant
from tests.market import refused


def faults(tally):
    return [(row.line, refusal.code, refusal.field) for row, refusal in tally.refused]


def test_a_bic_belongs_to_one_participant_with_or_without_xxx(market):
    rows = """participant,name,roles,bic
        D,Broker D,member,ddddkz22xxx
        E,Broker E,member,DDDDKZ22
        F,Broker F,member,DDDDKZ22ALA
        G,Broker G,member,FFFFKXXX
        H,Broker H,member,
        D,Broker D,member,DDDDKZ22"""
    tally = market.load("participants", rows)
    assert (faults(tally), tally.repeats) == ([(3, "duplicate", "bic"), (5, "invalid", "bic")], 1)
    assert dict(Participant.objects.exclude(bic="").values_list("code", "bic")) == {
        "D": "DDDDKZ22",
        "F": "DDDDKZ22ALA",
    }
    with refused("duplicate", "bic"):
        market.send("participants", participant="E", name="E", roles="member", bic="DDDDKZ22XXX")


def test_nothing_is_registered_under_the_depositorys_own_code(market):
    accounts = market.load("accounts", "account,participant,type\ncsd,A,house")
    participants = market.load("participants", "participant,name,roles\nCSD,Pretender,member")
    assert faults(accounts) == [(2, "invalid", "account")]
    assert faults(participants) == [(2, "invalid", "participant")]
