"""Mail through Django's real SMTP backend, to a server on loopback that refuses as it is told."""

import socketserver
from datetime import timedelta
from threading import Thread

import pytest

from core.messages import msg
from core.models import AuditRecord
from depository.fields import Email
from depository.models import DeliveryFailure, Notice, User
from depository.notifications import delivery_failures, digests, notices, outbox
from operations import tasks
from tests.market import refused

ANN, BOB = "ann@example.invalid", "bob@example.invalid"


class Conversation(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(self.server.greeting + b"\r\n")
        for line in self.rfile:
            verb, address = line[:4].decode().upper(), line.decode().partition("<")[2][:-3]
            if verb == "RCPT":
                self.reader = address
            elif verb == "DATA":
                self.wfile.write(b"354 Go on\r\n")
                list(iter(self.rfile.readline, b".\r\n"))
            code = self.server.replies.get((verb, getattr(self, "reader", "")), 250)
            if not code:
                return
            if (verb, code) == ("DATA", 250):
                self.server.received.append(self.reader)
            self.wfile.write(b"%d Said\r\n" % code)


@pytest.fixture
def smtp(market, settings):
    Notice.objects.update(mailed=True)
    for name in ("ann", "bob"):
        market.person("submitter", "A", name=name)
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Conversation) as server:
        server.greeting, server.replies, server.received = b"220 Ready", {}, []
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        settings.EMAIL_HOST, settings.EMAIL_PORT = server.server_address
        Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def tell(market):
    notices.notify(market.act(), ["A"], msg("Late batch"))
    tasks.send_mail()


def after(market, **pause):
    market.now += timedelta(**pause)
    tasks.send_mail()


@pytest.mark.parametrize(
    ("verb", "code"), [("RCPT", 450), ("DATA", 451), ("RCPT", 421), ("RCPT", 0)]
)
def test_a_temporary_error_delays_one_reader_and_loses_nothing(market, smtp, verb, code):
    smtp.replies[verb, ANN] = code
    tell(market)
    after(market, seconds=30)
    smtp.replies.clear()
    after(market, seconds=59)
    assert smtp.received == [BOB] and DeliveryFailure.objects.get().attempts == 2
    after(market, seconds=1)
    assert smtp.received == [BOB, ANN] and not DeliveryFailure.objects.exists()


def test_a_digest_is_retried_too(market, smtp):
    digests.set_mail_preference(market.act(), User.objects.get(email=ANN), User.DIGEST)
    smtp.replies["RCPT", ANN] = 450
    tell(market)
    after(market, days=1)
    smtp.replies.clear()
    after(market, minutes=1)
    assert smtp.received == [BOB, ANN] and not DeliveryFailure.objects.exists()


def test_mail_counts_as_working_once_this_server_has_taken_some(market, smtp, settings, visit):
    assert not outbox.has_delivered()
    visit(market.person("operator", name="olga")).post("/admin/mail/", {"test": ""})
    tasks.send_mail()
    assert smtp.received == ["olga@example.invalid"] and outbox.has_delivered()
    settings.EMAIL_PORT += 1
    assert not outbox.has_delivered()


def test_an_invitation_is_retried_too(market, smtp):
    User.objects.update(awaits_invitation=True)
    smtp.replies["RCPT", ANN] = 450
    tasks.send_mail()
    smtp.replies.clear()
    after(market, minutes=1)
    assert smtp.received == [BOB, ANN]


def test_one_firms_invitations_do_not_hold_up_anothers(market, smtp, monkeypatch):
    monkeypatch.setattr(outbox, "BATCH", 2)
    market.person("viewer", "B", name="zoe")
    User.objects.update(awaits_invitation=True)
    outbox.send_mail()
    assert smtp.received == [ANN, "zoe@example.invalid"]


def test_a_stuck_invitation_follows_a_corrected_address(market, smtp):
    User.objects.filter(email=ANN).update(awaits_invitation=True)
    smtp.replies["RCPT", ANN] = 450
    tasks.send_mail()
    User.objects.filter(email=ANN).update(email="anna@example.invalid")
    after(market, minutes=1)
    after(market, seconds=5)
    assert smtp.received == ["anna@example.invalid"] and not DeliveryFailure.objects.exists()


def test_a_removed_reader_gets_no_retry(market, smtp):
    smtp.replies["RCPT", ANN] = 450
    tell(market)
    smtp.replies.clear()
    User.objects.filter(email=ANN).update(is_active=False)
    after(market, minutes=1)
    assert smtp.received == [BOB] and not DeliveryFailure.objects.exists()


def test_a_server_that_is_down_is_one_stuck_item_and_one_alert(market, smtp):
    smtp.greeting = b"421 Away"
    tell(market)
    for _ in range(9):
        after(market, minutes=15)
    assert DeliveryFailure.objects.get().outbox == "mail_server"
    assert market.notices("CSD").count("1 item could not be delivered") == 1
    with refused("not_allowed"):
        delivery_failures.give_up(
            market.person("operator"), market.now, [DeliveryFailure.objects.get().pk], "No"
        )
    smtp.greeting = b"220 Ready"
    after(market, minutes=15)
    assert smtp.received[:2] == [ANN, BOB] and not DeliveryFailure.objects.exists()


def test_staff_see_a_permanent_refusal_and_give_it_up_or_retry_it(market, smtp, visit):
    smtp.replies["RCPT", ANN] = 550
    tell(market)
    after(market, hours=1)
    client, stuck = visit(market.person("operator")), DeliveryFailure.objects.get()
    assert stuck.attempts == 1 and "could not be delivered" in market.notices("CSD")
    assert "550" in client.get("/admin/outboxes/").text
    assert "qoima_stuck_items 1.0" in client.get("/metrics").text

    client.post("/admin/outboxes/", {"item": stuck.pk, "give_up": ""})
    assert DeliveryFailure.stuck().exists()
    client.post("/admin/outboxes/", {"item": stuck.pk, "give_up": "", "reason": "She left"})
    assert not DeliveryFailure.stuck().exists()
    assert "She left" in str(AuditRecord.objects.get(subject=str(stuck)).note)

    with refused("forbidden"):
        delivery_failures.retry(market.person("authoriser", "B"), market.now, [stuck.pk])
    smtp.replies.clear()
    client.post("/admin/outboxes/", {"item": stuck.pk, "retry": ""})
    tasks.send_mail()
    assert smtp.received == [BOB, ANN] and not DeliveryFailure.objects.exists()


def test_a_bad_address_that_is_stored_already_stops_nothing(market, smtp):
    User.objects.filter(email=ANN).update(email=f"{ANN}\u200e")
    User.objects.create(username="al", role="submitter", participant_id="A", email="al@a\ue000.kz")
    tell(market)
    assert smtp.received == [ANN, BOB]
    assert "not an e-mail address" in DeliveryFailure.objects.get().cause


def test_an_address_is_cleaned_of_invisible_marks():
    assert Email("").clean(f"\u202a{ANN}\u200b \u200e") == ANN
    assert Email("").clean("ann@пример.қаз") == "ann@пример.қаз"


@pytest.mark.parametrize(
    "address", ["\u200e", "\u017f@a.kz", "a@b\u3000c.kz", "a@\ue000.kz", f"a@{'語' * 60}.kz"]
)
def test_an_address_that_cannot_be_mailed_is_refused(address):
    with refused("invalid", "not an e-mail address"):
        Email("").clean(address)
