"""A stored digest decides whether a message is sent again, so an upgrade must not change one."""

from hashlib import sha256

from depository.models import Notice
from gateway.iso15022.dispatches import open_dispatcher
from gateway.models import Dispatch
from tests.gateway import test_iso15022
from tests.gateway.mt import collect, take
from tests.gateway.test_iso15022 import DELIVERY, RECEIPT

swift = test_iso15022.swift

# What version 0.2 hashed.
TERMS = (
    "{'security': Security(isin='KZX000000013', description='Tenge share'), "
    "'quantity': Size(unit='UNIT', number=Decimal('10')), "
    "'amount': Size(unit='KZT', number=Decimal('100.00')), "
    "'account': '%s', 'transaction_type': 'TRAD', 'direction': '%s', 'payment': 'APMT', "
)
DATE_AND_PARTIES = (
    "'settlement_date': datetime.date(2026, 4, 6), 'parties': ["
    "{'party': ('DEAG', Party(option='P', name='AAAAKZ22', scheme=''))}, "
    "{'party': ('REAG', Party(option='P', name='BBBBKZ22', scheme=''))}, "
    "{'party': ('PSET', Party(option='P', name='DEMOKZ22', scheme=''))}], "
)
STATUS = (
    TERMS % ("A-H", "DELI")
    + "'links': [{'reference': ('RELA', 'D1')}%s], "
    + DATE_AND_PARTIES
    + "'narrative': '', 'function': 'INST', "
    "'statuses': [{'status': ('IPRC', 'PACK'), 'reasons': []}, %s]}"
)
UNMATCHED = "{'status': ('MTCH', 'NMAT'), 'reasons': [{'reason': ('NMAT', 'CMIS'), 'words': ''}]}"
HELD = (
    "{'status': ('MTCH', 'MACH'), 'reasons': []}, {'status': ('SETT', 'PEND'), "
    "'reasons': [{'reason': ('PEND', 'PREA'), 'words': 'You have put it on hold.'}]}"
)
ALLEGEMENT = (
    TERMS % ("NONREF", "RECE")
    + "'function': 'NEWM', "
    + DATE_AND_PARTIES
    + "'amounts': [{'sums': [('SETT', Size(unit='KZT', number=Decimal('100.00')))]}]}"
)


def test_a_status_and_an_allegement_keep_the_digests_of_the_last_release(swift):
    def assert_last_digest(party, payload):
        collect(swift, party)
        stored = Dispatch.objects.filter(party=party).latest("pk").digest
        assert stored == sha256(payload.encode()).hexdigest()

    take(swift, "A", DELIVERY)
    assert_last_digest("A", STATUS % ("", UNMATCHED))
    assert_last_digest("B", ALLEGEMENT)
    take(swift, "B", RECEIPT)
    swift.do("D1", "hold", by="A")
    number = swift.request("D1").obligation.pk
    assert_last_digest("A", STATUS % (f", {{'reference': ('MITI', 'QO+{number}')}}", HELD))


def test_a_settlement_that_the_last_release_confirmed_is_not_confirmed_again(swift):
    swift.give("A-H", 10)
    swift.credit("B", 100)
    take(swift, "A", DELIVERY)
    take(swift, "B", RECEIPT)
    assert collect(swift.at("04-06 18:00"), "A", 547)
    Dispatch.objects.filter(type="547").update(digest=sha256(b"'settled'").hexdigest())
    with open_dispatcher(swift.now, "A") as dispatcher:
        dispatcher.follow(Notice.objects.filter(request=swift.request("D1").request).latest("pk"))
    assert Dispatch.objects.filter(type="547").count() == 1
