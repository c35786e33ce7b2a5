from datetime import timedelta

from cash.models import PaymentOrder
from core.acts import rolled_back
from core.database import move_sequence
from depository.models import Notice
from gateway.recovery_numbers import skip_lost_numbers
from gateway.sftp import mailboxes
from operations.audit import checkpoints
from operations.audit.full_audit import faults
from settlement.models import Obligation
from tests.ledger.test_audit import every_sort_of_record
from tests.market import BIC, IBAN


def test_no_restore_gives_out_a_number_that_was_seen_since_the_backup(market):
    market.granted("bank_accounts", participant="B", currency="KZT", iban=IBAN, bic=BIC)
    market.credit("B", 500)
    backed_up = market.now
    move_sequence(Obligation, 1)  # No rollback has undone what an earlier test skipped.
    move_sequence(Notice, Notice.objects.latest("pk").pk)

    def carry_on(restored_after=None):
        with rolled_back():
            if restored_after:
                skip_lost_numbers(backed_up + restored_after)
            request = market.granted("withdrawals", participant="B", currency="KZT", amount=7)
            market.trade("T", "A-H", "B-H", 1, 1)
            return request.pk, market.obligation("T").pk, Notice.objects.latest("pk").pk

    lives = carry_on(), carry_on(timedelta(hours=1)), carry_on(timedelta(hours=2))
    for lost, after_a_restore, after_another in zip(*lives, strict=True):
        assert lost < after_a_restore < after_another


def test_a_later_restore_skips_further_whichever_backup_it_is_of(market):
    def next_number_after(*hours):
        with rolled_back():
            for one in hours:
                skip_lost_numbers(start + timedelta(hours=one))
            return market.granted("withdrawals", participant="B", currency="KZT", amount=1).pk

    market.granted("bank_accounts", participant="B", currency="KZT", iban=IBAN, bic=BIC)
    market.credit("B", 500)
    start = market.now
    from_the_older, skipped_twice = next_number_after(100), next_number_after(101, 101)
    once_more = next_number_after(102)
    market.now += timedelta(days=3)
    market.credit("B", 1)
    assert from_the_older < skipped_twice < once_more < next_number_after(103)


def test_business_goes_on_and_is_sound_after_a_skip_beyond_32_bits(real_market):
    market = real_market
    assert checkpoints.audit_close(market.now) is None
    said = skip_lost_numbers(market.now + timedelta(days=9000))
    every_sort_of_record(market)
    mailboxes.deliver(market.now)
    paid = market.row("PAID").pk
    assert paid > int(said.rstrip(".").split()[-1]) > 2**31
    assert f">QOIMA-W{paid}<" in PaymentOrder.objects.get().xml
    assert market.obligation("DONE").status == "settled"
    assert (checkpoints.audit_close(market.now), faults()) == (None, [])
