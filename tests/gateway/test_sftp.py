"""Against OpenSSH's own client, and the real server on loopback."""

import asyncio
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from threading import Thread

import asyncssh
import pytest
from django.db import transaction

from core.acts import lock_books
from core.database import WaitingRoom
from depository.models import Request
from gateway import credentials, mailboxes, sftp
from gateway.models import SftpKey, Upload
from tests.gateway.test_iso20022 import sese_023
from tests.market import SHARE

pytestmark = pytest.mark.skipif(
    not shutil.which("sftp"), reason="OpenSSH's client is not installed"
)

FILE = f"reference,account,isin,quantity\nL1,A-H,{SHARE},5\nL2,A-H,{SHARE},0\n"


@pytest.fixture
def port(real_market, tmp_path):
    key = asyncssh.generate_private_key("ssh-ed25519")
    key.write_private_key(tmp_path / "key")
    (tmp_path / "key").chmod(0o600)
    (tmp_path / "lodgements.csv").write_text(FILE)
    credentials.add_key(
        real_market.person("submitter", "A"),
        real_market.now,
        "test",
        key.export_public_key().decode(),
    )
    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(sftp.serve("127.0.0.1", 0))
    thread = Thread(target=loop.run_forever)
    thread.start()
    yield server.get_port()
    loop.call_soon_threadsafe(server.close)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()


@pytest.fixture
def run(port, tmp_path):
    def batch(commands, user="A"):
        options = [
            "-F",
            "none",
            "-oStrictHostKeyChecking=no",
            f"-oUserKnownHostsFile={tmp_path}/hosts",
            "-oIdentitiesOnly=yes",
        ]
        command = ["sftp", *options, "-i", "key", "-P", str(port), "-b", "-", f"{user}@127.0.0.1"]
        return subprocess.run(
            command, input=commands, cwd=tmp_path, text=True, capture_output=True, timeout=60
        )

    return batch


def test_a_finished_upload_is_processed_once_and_answered(real_market, run, tmp_path):
    (tmp_path / "message.xml").write_bytes(sese_023("D1", "DELI"))
    assert run("put lodgements.csv inbox/lodgements-1.csv.part").returncode == 0
    assert not Request.objects.exists()
    assert (
        run(
            "rename inbox/lodgements-1.csv.part inbox/lodgements-1.csv\nput -p lodgements.csv "
            "inbox\nput message.xml inbox"
        ).returncode
        == 0
    )
    assert Request.objects.filter(kind="lodgements").count() == 1
    real_market.give("A-H", 1)
    mailboxes.deliver(real_market.at("18:00").now)
    listing = run("ls -1 outbox\nget outbox/lodgements-1.csv.*.result.csv result.csv").stdout
    assert "3,quantity,L2,invalid" in (tmp_path / "result.csv").read_text()
    assert all(
        name in listing
        for name in ("notice-", "sese.024-D1", "holdings-2026-04-06.csv", "semt.017-A-H")
    )


def test_a_half_written_upload_is_not_processed(port, tmp_path):
    async def drop():
        options = {"username": "A", "client_keys": [tmp_path / "key"], "known_hosts": None}
        async with asyncssh.connect("127.0.0.1", port, **options) as connection:
            file = await (await connection.start_sftp_client()).open("inbox/lodgements.csv", "w")
            await file.write(FILE)
            connection.abort()

    thread = Thread(target=asyncio.run, args=[drop()])
    thread.start()
    thread.join()
    time.sleep(0.5)
    assert not Upload.objects.exists()


def test_a_participant_is_confined_to_its_own_folders(run):
    (mailboxes.mailbox("B") / "outbox" / "theirs.txt").write_text("B's")
    for command in (
        "get ../B/outbox/theirs.txt",
        "put lodgements.csv outbox/forged.csv",
        "put lodgements.csv ../B/inbox/lodgements.csv",
        "symlink ../../B inbox/link.part",
        "mkdir inbox/more",
        "rmdir inbox",
    ):
        assert run(command).returncode == 1, command
    assert run("ls", user="B").returncode == 255
    assert run("ls").returncode == 0
    SftpKey.objects.all().delete()
    assert run("ls").returncode == 255


@pytest.fixture
def connect(port, tmp_path):
    return lambda: asyncssh.connect(
        "127.0.0.1", port, username="A", client_keys=[tmp_path / "key"], known_hosts=None
    )


def apart(coroutine):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, coroutine).result()


def test_an_open_connection_ends_with_its_key(real_market, connect, tmp_path):
    notice = mailboxes.mailbox("A") / "outbox" / "notice.txt"
    notice.write_text("news")
    key = SftpKey.objects.select_related("user").get()

    def revoke_and_add_again():
        credentials.revoke(key.user.actor, real_market.now, "key", key.pk)
        public = asyncssh.read_private_key(tmp_path / "key").export_public_key().decode()
        credentials.add_key(key.user.actor, real_market.now, "again", public)

    async def carry_on():
        async with connect() as connection:
            client = await connection.start_sftp_client()
            reading = await client.open("outbox/notice.txt")
            writing = await client.open("inbox/lodgements.csv", "w")
            await writing.write(FILE)
            await asyncio.to_thread(revoke_and_add_again)
            for step in (
                reading.read(4),
                writing.close(),
                client.open("outbox/notice.txt"),
                client.listdir("outbox"),
                client.stat("outbox/notice.txt"),
                client.remove("outbox/notice.txt"),
            ):
                with pytest.raises(asyncssh.SFTPPermissionDenied):
                    await step

    apart(carry_on())
    assert notice.exists() and not Upload.objects.exists()


def test_waiting_uploads_block_no_sign_in_and_are_told_to_retry(connect, run, monkeypatch):
    # Six wait until the lock is freed, and the seventh finds no place.
    monkeypatch.setattr(sftp, "WAITING_ROOM", WaitingRoom(places=6, seconds=60))
    inbox = mailboxes.mailbox("A") / "inbox"
    for number in range(7):
        (inbox / f"{number}.part").write_text(FILE)

    async def send(number):
        async with connect() as connection:
            client = await connection.start_sftp_client()
            try:
                await client.rename(f"inbox/{number}.part", f"inbox/lodgements-{number}.csv")
            except asyncssh.SFTPFailure as failure:
                return number, failure.reason

    with ThreadPoolExecutor(7) as clients, transaction.atomic():
        lock_books()
        sent = [clients.submit(asyncio.run, send(number)) for number in range(7)]
        number, reason = next(as_completed(sent)).result()
        assert run("ls outbox").returncode == 0
    assert (reason, [file.name for file in inbox.iterdir()]) == (sftp.RETRY, [f"{number}.part"])
    assert apart(send(number)) is None
    assert Upload.objects.filter(status="done").count() == 7
    assert Request.objects.filter(kind="lodgements").count() == 1
