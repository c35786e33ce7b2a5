from datetime import timedelta

import asyncssh
import pytest

from cash import payment_orders
from cash.models import PaymentOrder
from core.documents import Link
from core.messages import msg
from depository.models import DeliveryFailure, Notice
from depository.notifications import delivery_failures, notices
from gateway import credentials
from gateway.bank import pain001
from gateway.models import Upload
from gateway.sftp import mailboxes
from operations import tasks
from operations.forecast import forecasts
from tests.cash.test_bank import PAYER_IBAN
from tests.gateway import stored
from tests.gateway.test_iso20022 import receive, sese_023
from tests.market import BIC, IBAN


@pytest.fixture
def paying(market):
    market.send("settlement_bank_accounts", currency="KZT", iban=IBAN, bic=BIC)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=PAYER_IBAN, bic=BIC)
    market.credit("A", 100)
    market.at("12:00")
    for reference in ("W1", "W2"):
        market.granted("withdrawals", reference, participant="A", currency="KZT", amount=10)
    return market


def finished_upload(market, party, name):
    return Upload.objects.create(
        name=name,
        channel="sftp",
        party=party,
        user_id=market.person("submitter", party).user_id,
        received_at=market.now,
        status=Upload.DONE,
    )


def connect(market, party):
    key = asyncssh.generate_private_key("ssh-ed25519").export_public_key().decode()
    credentials.add_key(market.person("authoriser", party), market.now, "desk", key)


def outbox_of(party):
    return list(stored.texts_in(f"{party}/outbox"))


def test_a_long_name_is_cut_by_bytes_and_stays_distinct(market):
    upload = finished_upload(market, "A", f"trades{'語' * 140}.csv")
    mailboxes.deliver(market.now)
    [name] = outbox_of("A")
    assert name.startswith("trades語") and name.endswith(f"語.csv.{upload.pk}.result.csv")
    for middle in "ab":
        mailboxes.write_result_file("B", f"{'語' * 70}{middle}{'語' * 70}", [])
    assert len(outbox_of("B")) == 2


def test_a_file_that_cannot_be_written_holds_up_no_other(paying, settings):
    finished_upload(paying, "B", "b.csv")
    pain001.order_payments(paying.now)
    blocked = PaymentOrder.objects.earliest("pk")
    obstacle = settings.MEDIA_ROOT / "bank" / f"pain.001-W{blocked.withdrawal_id}.xml"
    obstacle.mkdir(parents=True)
    mailboxes.deliver(paying.now)
    assert len(outbox_of("B")) == 1 and PaymentOrder.objects.get(filed=False) == blocked
    assert "IsADirectoryError" in DeliveryFailure.objects.get().cause
    assert not [one for one in settings.MEDIA_ROOT.iterdir() if one.is_file()]
    obstacle.rmdir()
    mailboxes.deliver(paying.now)
    assert not obstacle.exists()
    mailboxes.deliver(paying.now + timedelta(minutes=1))
    assert obstacle.is_file() and not DeliveryFailure.objects.exists()


def test_payment_orders_wait_for_the_host_that_serves_the_bank(paying, settings):
    settings.FILES_FOR_THE_BANK = False
    mailboxes.deliver(paying.now)
    assert PaymentOrder.objects.filter(filed=False).count() == 2
    assert payment_orders.unsent_withdrawals().count() == 2 and not DeliveryFailure.objects.exists()
    later = paying.now + timedelta(minutes=3)
    for _time in range(2):
        mailboxes.deliver(later)
        delivery_failures.alert(later)
    assert paying.notices("CSD").count("2 items could not be delivered.") == 1
    assert not settings.MEDIA_ROOT.exists()
    settings.FILES_FOR_THE_BANK = True
    mailboxes.deliver(later)
    assert len(list((settings.MEDIA_ROOT / "bank").iterdir())) == 2
    assert payment_orders.unsent_withdrawals().count() == 0 and not DeliveryFailure.objects.exists()


def test_a_stuck_payment_is_told_at_once_though_mail_was_stuck_within_the_hour(paying, settings):
    settings.FILES_FOR_THE_BANK = False
    delivery_failures.note_waiting(
        paying.now, DeliveryFailure.Outbox.MAIL, 1, "B", "Notice 1", "Refused"
    )
    for minutes in (0, 3, 4):
        mailboxes.deliver(now := paying.now + timedelta(minutes=minutes))
        delivery_failures.alert(now)
    assert paying.notices("CSD").count("could not be delivered") == 2
    assert "3 items could not be delivered. Payments among them: 2." in paying.notices("CSD")


def test_a_payment_that_cannot_be_ordered_holds_up_no_other(paying):
    with pytest.MonkeyPatch.context() as patch:
        real = pain001.pain_001
        patch.setattr(
            pain001,
            "pain_001",
            lambda one, *rest: real(one, *rest) if one.request.reference == "W2" else 1 / 0,
        )
        mailboxes.deliver(paying.now)
    assert PaymentOrder.objects.get(filed=True).withdrawal.reference == "W2"
    assert DeliveryFailure.objects.get().subject == "W1"
    mailboxes.deliver(paying.now + timedelta(minutes=1))
    assert (
        PaymentOrder.objects.filter(filed=True).count() == 2
        and not DeliveryFailure.objects.exists()
    )


def test_a_statement_that_cannot_be_made_holds_up_no_notice(market):
    connect(market, "A")
    text = msg("Late batch")
    notices.notify(market.act(), ["A"], text, Link("", "statement", "no day"))
    notices.notify(market.act(), ["A"], text)
    mailboxes.deliver(market.now)
    assert f"notice-{Notice.objects.latest('pk').pk}.txt" in outbox_of("A")
    assert DeliveryFailure.objects.get().item == Notice.objects.get(filed=False).pk


def test_a_forecast_that_fails_is_shown_to_staff(market, monkeypatch):
    monkeypatch.setattr("operations.forecast.forecasts.refresh", lambda _now: 1 / 0)
    tasks.refresh_forecast()
    tasks.refresh_forecast()
    assert list(DeliveryFailure.objects.values_list("outbox", "attempts")) == [("forecast", 1)]


def test_a_status_in_the_outbox_does_not_show_the_other_sides_shortfall(market):
    connect(market, "B")
    market.credit("B", 100)
    receive(market, "A", sese_023("D1", "DELI"))
    receive(market, "B", sese_023("R1", "RECE"))
    forecasts.refresh(market.now)
    mailboxes.deliver(market.now)
    [status] = [text for name, text in stored.texts_in("B/outbox").items() if "sese.024" in name]
    assert "CLAC" in status and "A-H" not in status


def test_one_participants_backlog_does_not_hold_up_anothers_files(market, monkeypatch):
    for party in "AB":
        connect(market, party)
    mailboxes.deliver(market.now)
    before = len(outbox_of("B"))
    monkeypatch.setattr("depository.notifications.delivery_failures.BATCH", 4)
    for party in "A" * 10 + "B":
        notices.notify(market.act(), [party], msg("Late batch"))
    mailboxes.deliver(market.now)
    assert len(outbox_of("B")) == before + 1
    assert Notice.objects.filter(filed=False).count() == 7
