"""Delivers outbound files: to each participant's SFTP outbox, and payment orders to the bank."""

import hashlib
import re
import secrets
import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from itertools import islice

from django.core.files.base import ContentFile
from django.db.models import Q
from django.utils import translation

from core.actors import CSD, TIMETABLE
from core.acts import Act
from core.clock import local
from core.database import try_advisory_lock
from depository import statements
from depository.models import Account, DeliveryFailure, Notice, Participant
from depository.notifications import delivery_failures
from gateway import credentials
from gateway.bank.pain001 import order_payments
from gateway.bank.payment_folder import write_order_files
from gateway.files.writing import Rows, csv_chunks
from gateway.iso15022.dispatches import open_dispatcher
from gateway.iso20022 import outbound, replies
from gateway.iso20022.envelopes import CANCELLATION, MxMessage
from gateway.iso20022.inbound import MxInboundFile
from gateway.kinds.account_files import AccountFile
from gateway.kinds.statements import StatementRequest
from gateway.messaging.statuses import Fault, faults_by_line
from gateway.models import Dispatch, SftpKey, Upload
from gateway.storage import files
from gateway.uploads import account_files
from gateway.uploads.file_kinds import ISO_MESSAGE
from gateway.uploads.uploads import SFTP
from ledger.models import Position
from settlement.kinds.instructions import Instruction
from settlement.models import SETTLED

# What file systems allow a name, in bytes.
LONGEST_NAME = 255
# They are written while the caller waits, and its answer lists every refusal anyway.
MOST_REPLIES_TO_A_CALL = 100
Outbox = DeliveryFailure.Outbox


def mailbox_folder(participant: str) -> str:
    """The storage folder that holds the participant's inboxes and outbox."""
    return f"sftp/{participant}"


def deliver(now: datetime) -> None:
    """Deliver all that is waiting.

    A file is written before it is marked as delivered, so a crash only causes it to be rewritten.
    Each round looks for work afresh, so new items do not wait for another participant's backlog.
    """
    with translation.override("en"):
        while True:
            began, turns = time.monotonic(), delivery_failures.DeliveryRound()
            deliver_payments(now)
            _file_notices(now, turns)
            _file_results(now, turns)
            _file_dispatches(now, turns)
            if not turns.has_left_some:
                return
            now += timedelta(seconds=time.monotonic() - began)


def deliver_payments(now: datetime) -> None:
    """Deliver payment orders.

    This has its own task too, so that a long statement cannot delay it.
    """
    with try_advisory_lock("qoima.payments") as is_alone, translation.override("en"):
        if is_alone:
            order_payments(now)
            write_order_files(now)


def _connected(now: datetime) -> set[str]:
    with_keys = set(SftpKey.objects.values_list("user__participant", flat=True)) - {CSD, None}
    return with_keys | credentials.parties_awaiting_keys(now)


def _file_notices(now: datetime, turns: delivery_failures.DeliveryRound) -> None:
    act, connected = Act.of(TIMETABLE, now), _connected(now)
    standards = dict(Participant.objects.values_list("pk", "messages"))
    mt_parties = [code for code, one in standards.items() if one == Participant.ISO_15022]
    as_mt = Q(party__in=mt_parties) | Q(request__kind=StatementRequest.name)
    waiting = Notice.objects.filter(filed=False)
    waiting.exclude(Q(party__in=connected) | as_mt).update(filed=True)
    unfiled = waiting.filter(Q(party__in=connected) | as_mt).select_related("request")
    for notice in turns.through(
        delivery_failures.items_to_deliver(now, Outbox.SFTP_NOTICE, unfiled, "party")
    ):
        subject, party = f"Notice {notice.pk}", notice.party
        with delivery_failures.delivery_attempt(now, Outbox.SFTP_NOTICE, notice.pk, party, subject):
            if party in connected:
                for name, content in _files_for(act, notice, standards[party]):
                    _put(party, name, content)
            with open_dispatcher(now, party) as dispatcher:
                dispatcher.follow(notice)
                Notice.objects.filter(pk=notice.pk).update(filed=True)
    if mt_parties and not delivery_failures.is_paused(now, Outbox.MT_MESSAGES):
        with delivery_failures.delivery_attempt(now, Outbox.MT_MESSAGES):
            for party in mt_parties:
                with open_dispatcher(now, party) as dispatcher:
                    dispatcher.catch_up()


def _file_dispatches(now: datetime, turns: delivery_failures.DeliveryRound) -> None:
    connected, waiting = _connected(now), Dispatch.objects.filter(filed=False)
    waiting.exclude(party__in=connected).update(filed=True)
    unfiled = waiting.filter(party__in=connected).defer("text")
    for one in turns.through(
        delivery_failures.items_to_deliver(now, Outbox.SFTP_MESSAGE, unfiled, "party")
    ):
        with delivery_failures.delivery_attempt(
            now, Outbox.SFTP_MESSAGE, one.pk, one.party, str(one)
        ):
            _put(one.party, str(one), one.text.encode())
            Dispatch.objects.filter(pk=one.pk).update(filed=True)


def _file_results(now: datetime, turns: delivery_failures.DeliveryRound) -> None:
    finished = Upload.objects.filter(channel=SFTP, status__in=(Upload.DONE, Upload.FAILED))
    unanswered = finished.filter(answered=False)
    for upload in turns.through(
        delivery_failures.items_to_deliver(now, Outbox.SFTP_RESULT, unanswered, "party")
    ):
        with delivery_failures.delivery_attempt(
            now, Outbox.SFTP_RESULT, upload.pk, upload.party, upload.name
        ):
            write_result_file(upload.party, f"{upload.name}.{upload.pk}", _result_rows(upload))
            Upload.objects.filter(pk=upload.pk).update(answered=True)


def write_result_file(participant: str, stem: str, rows: Rows) -> None:
    columns = ["line", "column", "reference", "code", "message"]
    _put(participant, f"{stem}.result.csv", _csv(columns, rows))


def _result_rows(upload: Upload) -> Rows:
    counts = f"{upload.taken} taken, {upload.repeats} repeated, {upload.refused} refused."
    yield ("", "", "", upload.status, f"{counts} {upload.remark}".strip())
    yield from upload.faults.order_by("pk").values_list(
        "line", "column", "reference", "code", "message"
    )


def _files_for(act: Act, notice: Notice, standard: str) -> Iterable[tuple[str, bytes]]:
    text = f"{local(notice.at):%Y-%m-%d %H:%M:%S}\n{notice.text}\n"
    yield f"notice-{notice.pk}.txt", text.encode()
    as_xml, row = standard == Participant.ISO_20022, notice.request
    if as_xml and row and row.kind == Instruction.name and row.sender == notice.party:
        instruction = Instruction.of(row)
        # Each notice would repeat the confirmation, which its receiver books.
        is_overtaken = row.status == SETTLED and notice.status != SETTLED
        advices = [] if is_overtaken else [outbound.instruction_advice(act, instruction)]
        if instruction.asks_to_cancel and not row.is_open and notice.status == row.status:
            advices.append(replies.cancellation_advice(instruction))
        for message, content in advices:
            yield f"{message}-{row.reference}-{notice.pk}.xml", content
    if as_xml and notice.route == "upload":
        yield from _replies_to_file(Upload.objects.get(pk=notice.key))
    if row and row.kind == AccountFile.name:
        results = account_files.result_rows(AccountFile.of(row).upload)
        yield f"{row.reference}.result.csv", _csv(account_files.RESULT_COLUMNS, results)
    if notice.route == "statement":
        day = date.fromisoformat(notice.key)
        for table in statements.tables(Participant.objects.get(pk=notice.party), day, day):
            yield f"{str(table.title).lower()}-{day}.csv", _csv(table.columns, table.rows)
        used = Position.objects.filter(is_cash=False).values("holder")
        accounts = Account.objects.filter(participant=notice.party, closed_on=None, pk__in=used)
        for account in accounts if as_xml else ():
            for write in (outbound.holdings, outbound.postings):
                message, content = write(account.code, day)
                yield f"{message}-{account.code}-{day}.xml", content


def _replies_to_file(upload: Upload) -> Iterable[tuple[str, bytes]]:
    if upload.kind != ISO_MESSAGE or upload.status != Upload.DONE:
        return ()
    content = upload.content()
    if not (upload.refused or CANCELLATION.encode() in content.replace(b"\0", b"")):
        return ()
    messages = MxInboundFile(TIMETABLE, content).messages
    return _replies(upload.party, str(upload.pk), messages, faults_by_line(upload))


def reply_to_call(
    now: datetime,
    party: str,
    messages: Mapping[int, MxMessage],
    faults: Mapping[int, Sequence[Fault]],
) -> None:
    """Answer ISO 20022 messages that came by the API, in the outbox that gets their statuses."""
    if not (faults or any(one.body.tag == CANCELLATION for one in messages.values())):
        return
    wants_xml = Participant.objects.filter(pk=party, messages=Participant.ISO_20022).exists()
    if wants_xml and party in _connected(now):
        found = _replies(party, secrets.token_hex(4), messages, faults)
        for name, content in islice(found, MOST_REPLIES_TO_A_CALL):
            _put(party, name, content)


def _replies(
    party: str, stem: str, messages: Mapping[int, MxMessage], faults: Mapping[int, Sequence[Fault]]
) -> Iterable[tuple[str, bytes]]:
    for line, (message, content) in replies.replies(party, messages, faults):
        yield f"{message}-{messages[line].reference}-{stem}.{line}.xml", content


def _csv(columns: Iterable[object], rows: Rows) -> bytes:
    return "".join(csv_chunks(list(columns), rows)).encode("utf-8-sig")


def _put(participant: str, name: str, content: bytes) -> None:
    files.save(f"{mailbox_folder(participant)}/outbox/{_file_name(name)}", ContentFile(content))


def _file_name(name: str) -> str:
    """A safe file name. One that is too long has its middle replaced by a hash, to stay unique."""
    whole = re.sub(r"[^\w.-]", "_", name).encode()
    if len(whole) > LONGEST_NAME:
        whole = b"-".join(
            [whole[:120], hashlib.sha256(whole).hexdigest()[:16].encode(), whole[-60:]]
        )
    return whole.decode(errors="ignore")
