"""Real clients, each with its default settings, against the real server on loopback."""

import asyncio
import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from threading import Thread

import asyncssh
import paramiko
import pytest
from django.db import OperationalError, transaction

from core.acts import lock_books
from core.database import LockQueue
from depository.models import Request
from gateway import credentials
from gateway.files import limits
from gateway.models import SftpKey, Upload
from gateway.sftp import mailboxes
from gateway.sftp import server as sftp
from gateway.sftp.partial_files import is_temporary
from gateway.sftp.paths import MailboxPath
from gateway.uploads import quotas
from tests.gateway import stored
from tests.gateway.test_iso20022 import sese_023
from tests.market import SHARE

pytestmark = pytest.mark.skipif(
    not shutil.which("sftp"), reason="OpenSSH's client is not installed"
)

FILE = f"reference,account,isin,quantity\nL1,A-H,{SHARE},5\nL2,A-H,{SHARE},0\n"


def inbox():
    return f"A/inbox/{SftpKey.objects.earliest('pk').user_id}"


def add_key(market, role, file):
    key = asyncssh.generate_private_key("ssh-ed25519")
    key.write_private_key(file)
    file.chmod(0o600)
    public = key.export_public_key().decode()
    credentials.add_key(market.person(role, "A", file.name), market.now, "test", public)


@pytest.fixture
def port(real_market, tmp_path):
    add_key(real_market, "submitter", tmp_path / "key")
    (tmp_path / "lodgements.csv").write_text(FILE)
    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(sftp.serve("127.0.0.1", 0))
    thread = Thread(target=loop.run_forever)
    thread.start()
    yield server.get_port()

    async def wind_down():
        server.close()
        if sessions := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(sessions, timeout=1)

    asyncio.run_coroutine_threadsafe(wind_down(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()


@pytest.fixture
def run(port, tmp_path):
    def batch(commands, user="A", key="key"):
        options = [
            "-F",
            "none",
            "-oStrictHostKeyChecking=no",
            f"-oUserKnownHostsFile={tmp_path}/hosts",
            "-oIdentitiesOnly=yes",
        ]
        command = ["sftp", *options, "-i", key, "-P", str(port), "-b", "-", f"{user}@127.0.0.1"]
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


def test_an_unended_last_row_is_imported_only_from_a_file_that_was_renamed(run, tmp_path):
    for name in "LM":
        rows = FILE.replace(",0\n", ",10").replace("\nL", f"\n{name}")
        (tmp_path / name).write_text(rows)
    commands = "put L inbox/lodgements.csv\nput M inbox/a.part\n"
    assert run(commands + "rename inbox/a.part inbox/lodgements.csv").returncode == 0
    direct, renamed = Upload.objects.order_by("pk")
    assert (direct.taken, renamed.taken) == (1, 2) and "no line end" in direct.faults.get().message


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


def test_a_file_that_two_sessions_rename_at_once_is_imported_once(run):
    rename = "rename inbox/lodgements.csv.part inbox/lodgements.csv"
    assert run("put lodgements.csv inbox/lodgements.csv.part").returncode == 0
    with ThreadPoolExecutor() as pool:
        with transaction.atomic():
            lock_books()
            renames = [pool.submit(run, rename) for _session in range(2)]
            assert next(as_completed(renames)).result().returncode == 1
        if all(one.result().returncode for one in renames):  # The first tired of waiting.
            run(rename)
    assert Upload.objects.count() == 1 and not stored.texts_in(inbox())


@pytest.mark.parametrize(
    "command",
    [
        "put lodgements.csv inbox/a.part",
        "rename inbox/a.part inbox/a.tmp",
        "rename inbox/b.part inbox/a.part",
        "rm inbox/a.part",
    ],
)
def test_a_name_is_not_touched_while_its_file_is_being_imported(run, command):
    assert run("put lodgements.csv inbox/a.part\nput lodgements.csv inbox/b.part").returncode == 0
    with MailboxPath("A", SftpKey.objects.get().user_id, "/inbox/a.part").handed_over():
        assert run(command).returncode == 1
    assert list(stored.texts_in(inbox())) == ["b.part"]


def test_a_sign_in_with_no_database_is_told_to_try_again(run, monkeypatch):
    def away(_keys):
        raise OperationalError("connection refused")

    monkeypatch.setattr(type(SftpKey.objects.all()), "first", away)
    assert sftp.UNAVAILABLE in run("ls").stderr


def test_a_participant_is_confined_to_its_own_folders(run):
    stored.put("B/outbox/theirs.txt", "B's")
    for command in (
        "get ../B/outbox/theirs.txt",
        "put lodgements.csv outbox/forged.csv",
        "put lodgements.csv ../B/inbox/lodgements.csv",
        "symlink ../../B inbox/link.part",
        "mkdir inbox/more",
        "rmdir inbox",
        "rm inbox",
        "get /etc/hostname",
        "df",
    ):
        assert run(command).returncode == 1, command
    assert run("ls", user="B").returncode == 255
    assert run("ls").returncode == 0
    SftpKey.objects.all().delete()
    assert run("ls").returncode == 255


def test_a_viewer_only_collects(real_market, run, tmp_path):
    add_key(real_market, "viewer", tmp_path / "viewer")
    stored.put("A/outbox/notice.txt", "news")
    for command in ("put lodgements.csv inbox/a.part", "rm outbox/notice.txt"):
        assert "denied" in run(command, key="viewer").stderr
    assert run("get outbox/notice.txt", key="viewer").returncode == 0
    assert run("rm outbox/notice.txt").returncode == 0


def test_an_unfinished_file_is_its_senders_alone(real_market, run, tmp_path):
    add_key(real_market, "authoriser", tmp_path / "colleague")
    (tmp_path / "other.csv").write_text(FILE.replace(",5", ",5000"))
    assert run("put lodgements.csv inbox/a.part").returncode == 0
    stored_at = f"{inbox().removeprefix('A/')}/a.part"
    tries = [f"-{verb} {path}" for verb in ("get", "rm") for path in ("inbox/a.part", stored_at)]
    tries += ["-rename inbox/a.part inbox/lodgements.csv", "put other.csv inbox/a.part"]
    assert run("\n".join(tries), key="colleague").returncode == 0
    assert not (tmp_path / "a.part").exists()
    assert run("rename inbox/a.part inbox/lodgements.csv").returncode == 0
    assert received() == [("lodgements.csv", FILE)] and Upload.objects.get().user.username == "key"


def test_unfinished_files_end_with_their_senders_key(market, tmp_path):
    add_key(market, "submitter", tmp_path / "first")
    stored.put(f"{(own := inbox())}/a.part", "1")
    assert stored.texts_in(own) == {"a.part": "1"}
    market.send("user_changes", participant="A", username="first", active="no")
    assert not stored.texts_in(own)


@pytest.fixture
def connect(port, tmp_path):
    return lambda: asyncssh.connect(
        "127.0.0.1", port, username="A", client_keys=[tmp_path / "key"], known_hosts=None
    )


def apart(coroutine):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, coroutine).result()


@pytest.mark.parametrize(("name", "mode"), [("outbox/news.txt", "r"), ("inbox/{}.part", "w")])
def test_a_firms_sessions_hold_only_so_many_files_open(connect, monkeypatch, name, mode):
    monkeypatch.setattr(sftp, "MAX_OPEN_FILES", 2)
    stored.put("A/outbox/news.txt", "news")

    async def hoard():
        async with connect() as one, connect() as other:
            first, second = await one.start_sftp_client(), await other.start_sftp_client()
            held = [await first.open(name.format(number), mode) for number in range(2)]
            with pytest.raises(asyncssh.SFTPFailure, match="too many files open"):
                await second.open(name.format(2), mode)
            await held[0].close()
            await second.open(name.format(2), mode)

    apart(hoard())


def test_an_open_connection_ends_with_its_key(real_market, connect, tmp_path):
    stored.put("A/outbox/notice.txt", "news")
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
    assert "notice.txt" in stored.texts_in("A/outbox") and not Upload.objects.exists()


def test_waiting_uploads_block_no_sign_in_and_are_told_to_retry(connect, run, monkeypatch):
    # Six wait until the lock is freed. The last place is kept for another participant.
    monkeypatch.setattr(sftp, "LOCK_QUEUE", LockQueue(places=7, seconds=60))
    for number in range(7):
        stored.put(f"{inbox()}/{number}.part", FILE)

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
    assert (reason, list(stored.texts_in(inbox()))) == (sftp.RETRY, [f"{number}.part"])
    assert apart(send(number)) is None
    assert Upload.objects.filter(status="done").count() == 7
    assert Request.objects.filter(kind="lodgements").count() == 1


def received():
    return [(one.name, one.file.read().decode()) for one in Upload.objects.order_by("pk")]


@pytest.fixture
def client(port, tmp_path):
    with paramiko_session(port, tmp_path) as session:
        yield session


@contextmanager
def paramiko_session(port, tmp_path):
    with paramiko.SSHClient() as ssh:
        ssh.set_missing_host_key_policy(paramiko.AutoAddPolicy())
        key = str(tmp_path / "key")
        ssh.connect(
            "127.0.0.1", port, "A", key_filename=key, allow_agent=False, look_for_keys=False
        )
        yield ssh.open_sftp()


@pytest.fixture
def program(port, tmp_path):
    """Runs scp or lftp, told only which key to use."""
    options = f"-F none -i key -oPort={port} -oIdentitiesOnly=yes -oStrictHostKeyChecking=no "
    options += f"-oUserKnownHostsFile={tmp_path}/hosts"

    def call(name, *arguments):
        if not shutil.which(name):
            pytest.skip(f"{name} is not installed")
        if name == "lftp":
            opening = (
                f"set sftp:connect-program 'ssh -ax {options}'; open sftp://A:@127.0.0.1:{port}"
            )
            command = [name, "-c", "; ".join([opening, "set cmd:fail-exit yes", *arguments])]
        else:
            command = [name, *options.split(), *arguments]
        environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, text=True, capture_output=True, timeout=60
        )
        assert done.returncode == 0, done.stderr

    return call


def test_paramiko_confirms_its_upload_and_temporary_names_wait(client, run, tmp_path):
    assert client.put(tmp_path / "lodgements.csv", "inbox/lodgements.csv").st_size == len(FILE)
    client.chmod("inbox/lodgements.csv", 0o644)
    assert client.listdir("inbox") == [] and run("ls inbox/lodgements.csv").returncode == 1
    with pytest.raises(OSError, match="taken already"):
        client.remove("inbox/lodgements.csv")
    forms = ["{}.part", "{}.PARTIAL", "{}.filepart", "{}.tmp", "{}.1a2b3c4d.partial", ".{}.Xy12Zq"]
    for before, form in enumerate(forms, start=1):
        temporary = "inbox/" + form.format("lodgements.csv")
        client.put(tmp_path / "lodgements.csv", temporary)
        assert Upload.objects.count() == before
        client.posix_rename(temporary, "inbox/lodgements.csv")
        assert client.stat("inbox/lodgements.csv").st_size == len(FILE)
    assert received() == [("lodgements.csv", FILE)] * 7
    assert not any(
        map(is_temporary, ["lodgements.part1.csv", "participants.csv", "trades.tmp.xlsx"])
    )


def test_pieces_may_come_in_any_order_but_none_may_be_missing(client, monkeypatch):
    def put(name, *pieces, size=None):
        with client.open(f"inbox/{name}", "w", bufsize=0) as file:
            if size:
                file.truncate(size)
            for start, end in pieces:
                file.seek(start)
                file.write(FILE[start:end])

    put("lodgements-hole.csv", (0, 20), (30, None))
    put("lodgements-late.csv.part", (30, None))
    put("lodgements-short.csv", (0, 40), size=len(FILE))
    put("lodgements.csv", (40, None), (10, 45), (0, 10), size=len(FILE))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 50)
    with pytest.raises(OSError, match="larger than"):
        put("lodgements-large.csv", (0, 40), (40, None))
    assert received() == [("lodgements.csv", FILE)] and client.listdir("inbox") == []
    results = stored.texts_in("A/outbox").values()
    causes = ["after byte 20", "larger than", "after byte 0", "after byte 40"]
    assert all(cause in result for cause, result in zip(causes, results, strict=True))


def test_openssh_copies_and_resumes(program, run, tmp_path):
    stored.put("A/outbox/notice.txt", "news")
    for number, flags in enumerate([[], ["-p"], ["-O"], ["-Op"]]):
        program("scp", *flags, "lodgements.csv", "A@127.0.0.1:inbox/")
        program("scp", *flags, "A@127.0.0.1:outbox/notice.txt", f"{number}.txt")
        assert (tmp_path / f"{number}.txt").read_text() == "news"
    # scp writes over what is there, and then cuts it to size.
    stored.put(f"{inbox()}/longer.part", FILE * 2)
    program("scp", "lodgements.csv", "A@127.0.0.1:inbox/longer.part")
    stored.put(f"{inbox()}/half.part", FILE[:40])
    commands = [
        "reput -f lodgements.csv inbox/half.part",
        "rename inbox/half.part inbox/lodgements.csv",
        "rename inbox/longer.part inbox/lodgements.csv",
    ]
    assert run("\n".join(commands)).returncode == 0
    assert received() == [("lodgements.csv", FILE)] * 6


def test_a_copy_by_the_old_scp_protocol_that_stops_early_is_dropped(client):
    channel = client.get_channel().get_transport().open_session()
    channel.exec_command("scp -t inbox")
    channel.sendall(f"C0644 {len(FILE)} lodgements.csv\n{FILE[:-2]}".encode())
    channel.shutdown_write()
    channel.recv_exit_status()
    assert received() == []


def test_lftp_puts_resumes_and_renames(program):
    stored.put(f"{inbox()}/half.part", FILE[:40])
    program("lftp", "cd inbox", "put lodgements.csv")
    program("lftp", "cd inbox", "put -c lodgements.csv")
    program("lftp", "cd inbox", "put -c lodgements.csv -o half.part", "mv half.part lodgements.csv")
    program("lftp", "set xfer:use-temp-file yes", "cd inbox", *["put lodgements.csv"] * 2)
    assert received() == [("lodgements.csv", FILE)] * 5 and not stored.texts_in(inbox())


@pytest.mark.skipif(not shutil.which("rclone"), reason="rclone is not installed")
def test_rclone_moves_a_folder_and_then_new_files_of_the_same_names(port, tmp_path):
    (folder := tmp_path / "ready").mkdir()
    remote = f":sftp,host=127.0.0.1,port={port},user=A,key_file=key:inbox"
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path)}
    sent = []
    for letter in "MN":
        for number in range(8):
            name, text = f"lodgements-{number}.csv", FILE.replace("\nL", f"\n{letter}{number}")
            (folder / name).write_text(text)
            sent.append((name, text))
        command = ["rclone", "move", "ready", remote]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, text=True, capture_output=True, timeout=60
        )
        assert done.returncode == 0 and "ERROR" not in done.stderr, done.stderr
        assert not list(folder.iterdir())
    assert sorted(received()) == sorted(sent)


def test_a_receipt_is_seen_on_the_same_clients_other_connection(client, port, tmp_path):
    client.put(tmp_path / "lodgements.csv", "inbox/lodgements.csv")
    with paramiko_session(port, tmp_path) as second:
        assert second.stat("inbox/lodgements.csv").st_size == len(FILE)
        assert second.listdir("inbox") == []


def test_refused_files_count_and_beyond_the_limit_leave_nothing(client, monkeypatch, tmp_path):
    monkeypatch.setattr(quotas, "MOST_FILES", 2)
    for _number in range(2):
        client.put(tmp_path / "lodgements.csv", "inbox/no-such-kind.csv")
    with pytest.raises(OSError, match="files a day"):
        client.put(tmp_path / "lodgements.csv", "inbox/no-such-kind.csv")
    assert len(stored.texts_in("A/outbox")) == 2


def test_colleagues_share_the_room_for_unfinished_files(client, monkeypatch, tmp_path):
    monkeypatch.setattr(quotas, "MOST_MEGABYTES", 1)
    stored.put("AB/inbox/0/anothers.part", "x" * limits.MEGABYTE)
    client.put(tmp_path / "lodgements.csv", "inbox/first.part")
    stored.put("A/inbox/0/a-colleagues.part", "x" * (limits.MEGABYTE - 1))
    with pytest.raises(OSError, match="unfinished files"):
        client.put(tmp_path / "lodgements.csv", "inbox/second.part")
    client.put(tmp_path / "lodgements.csv", "inbox/first.part")
    client.put(tmp_path / "lodgements.csv", "inbox/lodgements.csv")
