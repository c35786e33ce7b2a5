from depository.models import Participant
from tests.market import SHARE, refused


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


def test_no_opening_balance_joins_a_market_in_which_securities_have_moved(market):
    market.send("holdings", account="A-H", isin=SHARE, quantity=2000)
    market.send("transfers", isin=SHARE, quantity=5, from_account="A-H", to_account="A-O")
    with refused("not_allowed", "depository is live"):
        market.send("holdings", account="C-H", isin=SHARE, quantity=5_000_000)


def test_a_transfer_takes_nobody_elses_documents_to_a_new_receiver(market):
    market.send("transfers", "T", isin=SHARE, quantity=1, from_account="A-H", to_account="B-H")
    market.attach("T", "B", "shared")
    with refused("not_allowed", "attached documents"):
        market.do("T", "edit", by="A", to_account="C-H")
    assert market.do("T", "edit", by="A", quantity=2).parties == ["A", "B"]
