"""SFTP, the rulebook's channel. Each participant sees only its own inbox and outbox."""

import asyncio
import os
import posixpath
import secrets
import shutil
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import asyncssh
from asyncssh import SFTPAttrs, SFTPFailure, SFTPName, SFTPPermissionDenied
from django.conf import settings
from django.core.files import File
from django.db import InterfaceError, OperationalError, connection

from core import site
from core.database import WaitingRoom
from core.refusals import Busy, Refusal
from gateway import file_kinds, mailboxes, uploads, xml
from gateway.files import limits
from gateway.models import SftpKey

# Clients upload under such a name and then rename, so the file is not finished until then.
UNFINISHED = (".part", ".filepart", ".tmp")
MAX_UNFINISHED_FILES = 10
WAITING_ROOM = WaitingRoom(places=6)
RETRY = "The depository is busy, and has not taken the file. Try again in a minute."

# An upload may wait for the writer's lock, so it has no thread that a sign-in or a download needs.
_key_checks = ThreadPoolExecutor(2, "sftp-keys")
_uploads = ThreadPoolExecutor(8, "sftp-uploads")


async def serve(host: str, port: int) -> asyncssh.SSHAcceptor:
    host_key = Path(settings.HOME) / "sftp_host_key"
    if not host_key.exists():
        host_key.parent.mkdir(parents=True, exist_ok=True)
        asyncssh.generate_private_key("ssh-ed25519").write_private_key(host_key)
    return await asyncssh.listen(
        host,
        port,
        server_factory=Gatekeeper,
        server_host_keys=[host_key],
        sftp_factory=Mailbox,
        allow_pty=False,
        agent_forwarding=False,
        login_timeout=30,
        keepalive_interval=60,
    )


async def _find_key(**terms: object) -> SftpKey | None:
    keys = SftpKey.objects.filter(user__is_active=True, **terms).select_related("user")

    def find() -> SftpKey | None:
        # Every read asks, so these threads keep their connections, and renew a lost one.
        try:
            return keys.first()
        except (InterfaceError, OperationalError):
            connection.close()
            return keys.first()

    return await asyncio.get_running_loop().run_in_executor(_key_checks, find)


async def _upload(work: Callable[[], None]) -> None:
    def run() -> None:
        try:
            with WAITING_ROOM.entered():
                work()
        except (Busy, OperationalError):
            raise SFTPFailure(RETRY) from None
        finally:
            connection.close()

    await asyncio.get_running_loop().run_in_executor(_uploads, run)


class Gatekeeper(asyncssh.SSHServer):
    """Public keys only. Shells, commands and forwarding are refused by asyncssh's defaults."""

    def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
        self.ssh = conn

    def public_key_auth_supported(self) -> bool:
        return True

    async def validate_public_key(self, username: str, key: asyncssh.SSHKey) -> bool:
        stored = await _find_key(fingerprint=key.get_fingerprint())
        if not stored or username.upper() != stored.user.party:
            return False
        self.ssh.set_extra_info(participant=stored.user.party, key_id=stored.pk)
        return True


class Mailbox(asyncssh.SFTPServer):
    """A connection may outlive its key, so whatever shows or changes a file asks for it again."""

    def __init__(self, channel: asyncssh.SSHServerChannel[bytes]) -> None:
        self.participant = channel.get_extra_info("participant")
        self.key_id = channel.get_extra_info("key_id")
        self.root = mailboxes.mailbox(self.participant)
        # Files being written, with the names that the client gave them.
        self.writing: dict[Any, str] = {}
        super().__init__(channel, chroot=os.fsencode(self.root))

    def map_path(self, path: bytes) -> bytes:
        inside = posixpath.normpath(b"/" + path.lstrip(b"/"))
        return os.fsencode(self.root) + inside

    async def scandir(self, path: bytes) -> AsyncIterator[SFTPName]:
        await self._key()
        async for name in super().scandir(path):
            yield name

    async def stat(self, path: bytes) -> Any:
        await self._key()
        return super().stat(path)

    async def lstat(self, path: bytes) -> Any:
        await self._key()
        return super().lstat(path)

    async def read(self, file_obj: object, offset: int, size: int) -> Any:
        await self._key()
        return super().read(file_obj, offset, size)

    async def open(self, path: bytes, pflags: int, attrs: SFTPAttrs) -> object:
        await self._key()
        if pflags == asyncssh.FXF_READ:
            return super().open(path, pflags, SFTPAttrs())
        name = self._name_in("inbox", path)
        unfinished = len(self.writing) + len(list((self.root / "inbox").iterdir()))
        if pflags & asyncssh.FXF_APPEND or unfinished >= MAX_UNFINISHED_FILES:
            raise SFTPFailure("Send each file whole, and remove unfinished ones from the inbox.")
        # It has no name until it is closed, so a crash or a lost connection leaves nothing behind.
        file = TemporaryFile(dir=settings.MEDIA_ROOT)  # noqa: SIM115
        self.writing[file] = name
        return file

    def write(self, file_obj: Any, offset: int, data: bytes) -> Any:
        if offset + len(data) > limits.MAX_FILE_BYTES:
            self.writing.pop(file_obj, None)
            raise SFTPFailure(
                f"A file may have {limits.MAX_FILE_BYTES // limits.MEGABYTE} MB at most."
            )
        return super().write(file_obj, offset, data)

    async def close(self, file_obj: Any) -> None:
        with file_obj:
            name = self.writing.pop(file_obj, None)
            # asyncssh also closes whatever is left open when the connection ends.
            if not name or self._is_cut_off():
                return
            key = await self._key()
            file_obj.seek(0)
            if name.lower().endswith(UNFINISHED):
                with (self.root / "inbox" / name).open("wb") as kept:
                    await asyncio.to_thread(shutil.copyfileobj, file_obj, kept)
            else:
                await _upload(lambda: self._hand_over(key, name, file_obj))

    async def rename(self, oldpath: bytes, newpath: bytes) -> None:
        key = await self._key()
        unfinished = self.root / "inbox" / self._name_in("inbox", oldpath)
        name = self._name_in("inbox", newpath)
        if name.lower().endswith(UNFINISHED):
            raise SFTPPermissionDenied("Rename it to its final name.")
        with unfinished.open("rb") as file:
            await _upload(lambda: self._hand_over(key, name, file))
        # Only now, so that a client who is told to retry need only rename it again.
        unfinished.unlink(missing_ok=True)

    posix_rename = rename

    async def remove(self, path: bytes) -> None:
        await self._key()
        Path(os.fsdecode(self.map_path(path))).unlink()

    def _ignore(self, *arguments: Any) -> None:
        """Clients set times and modes as a matter of course; they mean nothing here."""

    def _refuse(self, *arguments: Any) -> Any:
        raise SFTPPermissionDenied("Put files into inbox, and collect files from outbox.")

    setstat = fsetstat = lsetstat = _ignore  # type: ignore[assignment]
    mkdir = rmdir = symlink = link = open56 = _refuse  # type: ignore[assignment]

    async def _key(self) -> SftpKey:
        if not (key := await _find_key(pk=self.key_id)):
            raise SFTPPermissionDenied("This key has been revoked.")
        return key

    def _is_cut_off(self) -> bool:
        return self.channel.is_closing() or bool(self.channel._recv_state != "open")

    def _name_in(self, folder: str, path: bytes) -> str:
        local = Path(os.fsdecode(self.map_path(path)))
        return local.name if local.parent == self.root / folder else self._refuse()

    def _hand_over(self, key: SftpKey, name: str, file: Any) -> None:
        user = key.user
        is_xml = xml.is_xml(file.read(1000))
        file.seek(0)
        # The longest kind with which the name starts, as in transfers-2026-04-08.csv.
        kinds = [kind for kind in file_kinds.open_to(user.actor) if name.lower().startswith(kind)]
        kind = (
            file_kinds.ISO_MESSAGE
            if is_xml
            else max(kinds, key=len, default=Path(name).stem.lower())
        )
        content = File(file, name)
        content.size = os.fstat(file.fileno()).st_size
        try:
            uploads.receive(user.actor, site.now(), kind, name, content, uploads.SFTP)
        except Refusal as refusal:
            stem = f"{name}.{secrets.token_hex(3)}"
            mailboxes.answer(self.participant, stem, [("", "", "", refusal.code, str(refusal))])
