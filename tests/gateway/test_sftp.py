"""Against OpenSSH's own client, and the real server on loopback."""

import asyncio
import shutil
import subprocess
import time
from threading import Thread

import asyncssh
import pytest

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
