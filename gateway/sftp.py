"""SFTP, the rulebook's channel. Each participant sees only its own inbox and outbox."""

import asyncio
import os
import posixpath
import secrets
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import asyncssh
from asyncssh import SFTPAttrs, SFTPFailure, SFTPName, SFTPPermissionDenied
from django.conf import settings
from django.core.files import File
from django.db import InterfaceError, OperationalError, connection

from core import site
from core.database import WaitingRoom
from core.refusals import Busy, Invalid, Refusal
from gateway import file_kinds, mailboxes, uploads
from gateway.drafts import Draft, is_temporary
from gateway.models import SftpKey

MAX_UNFINISHED_FILES = 10
# A file leaves the inbox as it is taken, but clients then ask for its size, to confirm it.
RECEIPT_SECONDS = 60
WAITING_ROOM = WaitingRoom(places=6)
RETRY = "The depository is busy, and has not taken the file. Try again in a minute."
TAKEN = "This file has been taken already. Its result will be in the outbox."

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
        allow_scp=True,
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
    """Public keys only. asyncssh refuses shells, forwarding, and every command but scp."""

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
        self.drafts: list[Draft] = []
        # Only this session sees them, or a later one would skip or resume a new file of that name.
        self.receipts: dict[Path, tuple[float, os.stat_result]] = {}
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
        if draft := self._draft_at(path):
            return draft.stat()
        return self._receipt_for(path) or super().stat(path)

    lstat = stat  # A mailbox holds no links.

    def fstat(self, file_obj: Any) -> Any:
        return file_obj.stat() if isinstance(file_obj, Draft) else super().fstat(file_obj)

    async def read(self, file_obj: object, offset: int, size: int) -> Any:
        await self._key()
        return super().read(
            file_obj.file if isinstance(file_obj, Draft) else file_obj, offset, size
        )

    async def open(self, path: bytes, pflags: int, attrs: SFTPAttrs) -> object:
        await self._key()
        if pflags == asyncssh.FXF_READ:
            return super().open(path, pflags, SFTPAttrs())
        kept, appends = self._in_inbox(path), bool(pflags & asyncssh.FXF_APPEND)
        if appends and not is_temporary(kept.name):
            raise SFTPFailure("Send each file whole. Only a temporary name can be appended to.")
        others = [one for one in kept.parent.iterdir() if one != kept]
        if len(self.drafts) + len(others) >= MAX_UNFINISHED_FILES:
            raise SFTPFailure("Send each file whole, and remove unfinished ones from the inbox.")
        if pflags & asyncssh.FXF_EXCL and kept.exists():
            raise SFTPFailure("The inbox has an unfinished file of that name.")
        # It is being sent anew, perhaps under a temporary form of its name.
        self.receipts = {at: one for at, one in self.receipts.items() if at.name not in kept.name}
        draft = Draft(kept.name, appends=appends, announced=attrs.size or 0)
        if kept.exists():
            if not pflags & asyncssh.FXF_TRUNC:
                await asyncio.to_thread(draft.resume, kept)
            # If this attempt fails, what an earlier one left must not be renamed in its stead.
            kept.unlink(missing_ok=True)
        self.drafts.append(draft)
        return draft

    def write(self, file_obj: Any, offset: int, data: bytes) -> Any:
        if not isinstance(file_obj, Draft):
            return self._refuse()
        try:
            return file_obj.write(offset, data)
        except Invalid as refusal:
            raise SFTPFailure(str(refusal)) from None

    async def close(self, file_obj: Any) -> None:
        if not isinstance(file_obj, Draft):
            file_obj.close()
            return
        self.drafts.remove(file_obj)
        with file_obj.file:
            # asyncssh also closes whatever is left open when the connection ends.
            if not self._is_cut_off():
                await self._finish(await self._key(), file_obj)

    async def rename(self, oldpath: bytes, newpath: bytes) -> None:
        key = await self._key()
        old, new = self._in_inbox(oldpath), self._in_inbox(newpath)
        if self._draft_at(oldpath):
            raise SFTPFailure("Close the file before you rename it.")
        if self._receipt_for(oldpath):
            raise SFTPFailure(TAKEN)
        if is_temporary(new.name):
            old.replace(new)
            return
        with old.open("rb") as file:
            await self._take(key, new, file)
        # Only now, so that a client who is told to retry need only rename it again.
        old.unlink(missing_ok=True)

    posix_rename = rename

    async def remove(self, path: bytes) -> None:
        await self._key()
        if self._receipt_for(path):
            raise SFTPFailure(TAKEN)
        self._local(path).unlink()

    async def setstat(self, path: bytes, attrs: SFTPAttrs) -> None:
        """Clients set times and modes as a matter of course. Only a size means anything here."""
        if draft := self._draft_at(path):
            self.fsetstat(draft, attrs)
        elif attrs.size is not None and attrs.size != (size := (await self.stat(path)).st_size):
            if self._receipt_for(path):
                raise SFTPFailure(TAKEN)
            if attrs.size > size:
                raise SFTPFailure("A file grows only by what is written to it.")
            os.truncate(self._in_inbox(path), attrs.size)

    lsetstat = setstat

    def fsetstat(self, file_obj: object, attrs: SFTPAttrs) -> None:
        if isinstance(file_obj, Draft) and attrs.size is not None:
            file_obj.resize(attrs.size)

    def fsync(self, file_obj: object) -> None:
        """Nothing is promised of a file until it is closed."""

    def exit(self) -> None:
        # scp reports a failure unless the session ends with a status.
        self.channel.exit(0)

    def _refuse(self, *arguments: Any) -> Any:
        raise SFTPPermissionDenied("Put files into inbox, and collect files from outbox.")

    mkdir = rmdir = symlink = link = open56 = _refuse  # type: ignore[assignment]

    async def _key(self) -> SftpKey:
        if not (key := await _find_key(pk=self.key_id)):
            raise SFTPPermissionDenied("This key has been revoked.")
        return key

    def _is_cut_off(self) -> bool:
        return self.channel.is_closing() or bool(self.channel._recv_state != "open")

    def _local(self, path: bytes) -> Path:
        return Path(os.fsdecode(self.map_path(path)))

    def _in_inbox(self, path: bytes) -> Path:
        local = self._local(path)
        return local if local.parent == self.root / "inbox" else self._refuse()

    def _draft_at(self, path: bytes) -> Draft | None:
        local = self._local(path)
        return next((one for one in self.drafts if self.root / "inbox" / one.name == local), None)

    def _receipt_for(self, path: bytes) -> os.stat_result | None:
        now = time.monotonic()
        self.receipts = {at: one for at, one in self.receipts.items() if one[0] > now}
        receipt = self.receipts.get(self._local(path))
        return receipt[1] if receipt else None

    async def _finish(self, key: SftpKey, draft: Draft) -> None:
        try:
            draft.require_whole()
        except Invalid as refusal:
            # In the outbox too, since some clients pass over an error at closing.
            await asyncio.to_thread(self._answer, draft.name, refusal)
            raise SFTPFailure(str(refusal)) from None
        path = self.root / "inbox" / draft.name
        if is_temporary(draft.name):
            await asyncio.to_thread(draft.keep, path)
        else:
            await self._take(key, path, draft.file)

    async def _take(self, key: SftpKey, path: Path, file: Any) -> None:
        file.seek(0)
        receipt = os.fstat(file.fileno())
        await _upload(lambda: self._hand_over(key, path.name, file))
        self.receipts[path] = (time.monotonic() + RECEIPT_SECONDS, receipt)

    def _answer(self, name: str, refusal: Refusal) -> None:
        stem = f"{name}.{secrets.token_hex(3)}"
        mailboxes.answer(self.participant, stem, [("", "", "", refusal.code, str(refusal))])

    def _hand_over(self, key: SftpKey, name: str, file: Any) -> None:
        user = key.user
        standard = file_kinds.standard_of(name, file.read(10_000))
        file.seek(0)
        # The longest kind with which the name starts, as in transfers-2026-04-08.csv.
        kinds = [kind for kind in file_kinds.open_to(user.actor) if name.lower().startswith(kind)]
        kind = standard or max(kinds, key=len, default=Path(name).stem.lower())
        content = File(file, name)
        content.size = os.fstat(file.fileno()).st_size
        try:
            uploads.receive(user.actor, site.now(), kind, name, content, uploads.SFTP)
        except Refusal as refusal:
            self._answer(name, refusal)
