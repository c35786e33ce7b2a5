"""The SFTP server, built on asyncssh. Each user sees their own inbox and their firm's outbox."""

import asyncio
import os
import secrets
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple, NoReturn, TypeAlias, TypeVar
from weakref import WeakSet

import asyncssh
from asyncssh import SFTPAttrs, SFTPFailure, SFTPName, SFTPOpUnsupported, SFTPPermissionDenied
from django.conf import settings
from django.core.files import File
from django.db import InterfaceError, OperationalError, connection

from core import shared_cache, site
from core.database import LockQueue
from core.refusals import Busy, Invalid, Refusal
from gateway.files.limits import MEGABYTE
from gateway.models import SftpKey
from gateway.sftp import mailboxes
from gateway.sftp.partial_files import PartialFile, is_temporary
from gateway.sftp.paths import MailboxPath, new_file_attrs
from gateway.sftp.receipts import Receipts
from gateway.uploads import file_kinds, quotas, uploads
from operations.monitoring import alarms, secret_keys

T = TypeVar("T")
OpenFile: TypeAlias = "IO[bytes] | File[bytes]"

MAX_UNFINISHED_FILES = 10
# Per participant and direction, over all sessions. Each uses shared memory or a descriptor.
MAX_OPEN_FILES = 32
LOCK_QUEUE = LockQueue(places=6)
RETRY = "The depository is busy, and has not taken the file. Try again in a minute."
UNAVAILABLE = "The depository cannot reach or store files just now. Try again in a minute."
ALREADY_IMPORTED = "This file has been taken already. Its result will be in the outbox."

# Separate pools, so that uploads waiting for the writer's lock cannot block sign-ins or downloads.
_key_checks = ThreadPoolExecutor(2, "sftp-keys")
_stored_files = ThreadPoolExecutor(4, "sftp-files")
_uploads = ThreadPoolExecutor(8, "sftp-uploads")
_files_in: defaultdict[str, WeakSet[OpenFile]] = defaultdict(WeakSet)
_files_out: defaultdict[str, WeakSet[OpenFile]] = defaultdict(WeakSet)


async def serve(host: str, port: int) -> asyncssh.SSHAcceptor:
    host_key = secret_keys.host_key_path()
    if not host_key.exists() and not settings.SFTP_HOST_KEY:
        host_key.parent.mkdir(parents=True, exist_ok=True)
        asyncssh.generate_private_key("ssh-ed25519").write_private_key(host_key)
    await _run_in_thread(lambda: secret_keys.record_fingerprint(secret_keys.SFTP_HOST))
    return await asyncssh.listen(
        host,
        port,
        server_factory=PublicKeyServer,
        server_host_keys=[host_key],
        sftp_factory=MailboxServer,
        allow_scp=True,
        allow_pty=False,
        agent_forwarding=False,
        login_timeout=30,
        keepalive_interval=60,
    )


async def _run_in_thread(work: Callable[[], T], threads: ThreadPoolExecutor = _stored_files) -> T:
    def run() -> T:
        # Every SFTP call queries, so these threads keep their connections, and reopen a lost one.
        for _attempt in range(2):
            try:
                return work()
            except (InterfaceError, OperationalError) as error:
                connection.close()
                failure = error
        alarms.report_error(failure)
        raise SFTPFailure(UNAVAILABLE)

    return await asyncio.get_running_loop().run_in_executor(threads, run)


async def _find_key(**terms: object) -> SftpKey | None:
    found = SftpKey.objects.filter(user__is_active=True, **terms).select_related("user")
    return await _run_in_thread(found.first, _key_checks)


async def _upload(participant: str, work: Callable[[], T]) -> T:
    def run() -> T:
        try:
            with LOCK_QUEUE.entered(lambda: participant):
                return work()
        except (Busy, OperationalError) as error:
            alarms.report_error(error)
            raise SFTPFailure(RETRY) from None
        finally:
            connection.close()

    return await asyncio.get_running_loop().run_in_executor(_uploads, run)


def _keep_open(file: OpenFile, others: WeakSet[OpenFile]) -> None:
    if sum(not one.closed for one in others) >= MAX_OPEN_FILES:
        file.close()
        raise SFTPFailure("Your organisation has too many files open. Close some, and try again.")
    others.add(file)


def _require_room(place: MailboxPath) -> None:
    """Check the quotas when a file is opened, since one that is never finished uses space too."""
    begun = shared_cache.count(
        f"sftp_files:{place.participant}:{site.now():%F}", 24 * shared_cache.HOUR
    )
    if begun > (most := quotas.MOST_FILES):
        raise SFTPFailure(f"Your organisation may send {most} files a day, refused ones included.")
    room = quotas.MOST_MEGABYTES * MEGABYTE
    if is_temporary(place.name) and place.unfinished_elsewhere() >= room:
        raise SFTPFailure("Your organisation's unfinished files fill its inboxes. Remove some.")


class PublicKeyServer(asyncssh.SSHServer):
    """Public keys only. asyncssh refuses shells, forwarding, and every command but scp."""

    def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
        self.ssh = conn

    def public_key_auth_supported(self) -> bool:
        return True

    async def validate_public_key(self, username: str, key: asyncssh.SSHKey) -> bool:
        try:
            stored = await _find_key(fingerprint=key.get_fingerprint())
        except SFTPFailure:  # There is no SFTP session yet to carry an SFTP error.
            raise asyncssh.ServiceNotAvailable(UNAVAILABLE) from None
        if not stored or username.upper() != stored.user.party:
            return False
        self.ssh.set_extra_info(key=stored)
        return True


class Download(NamedTuple):
    attrs: SFTPAttrs
    file: "File[bytes]"


class MailboxServer(asyncssh.SFTPServer):
    """One SFTP session. Its key may be revoked meanwhile, so every file access checks it again."""

    def __init__(self, channel: asyncssh.SSHServerChannel[bytes]) -> None:
        key = channel.get_extra_info("key")
        self.participant, self.user_id, self.key_id = key.user.party, key.user_id, key.pk
        self.drafts: list[PartialFile] = []
        address, version = map(channel.get_extra_info, ("peername", "client_version"))
        self.receipts = Receipts((key.pk, address[0], version))
        super().__init__(channel)

    def realpath(self, path: bytes) -> bytes:
        return self._place(path).path.encode()

    async def scandir(self, path: bytes) -> AsyncIterator[SFTPName]:
        await self._key()
        for name in await _run_in_thread(self._place(path).listing):
            yield name

    async def stat(self, path: bytes) -> SFTPAttrs:
        await self._key()
        if draft := self._draft_at(path):
            return self.fstat(draft)
        place = self._place(path)
        size = await _run_in_thread(partial(self.receipts.size, place))
        return await _run_in_thread(place.stat) if size is None else new_file_attrs(size)

    lstat = stat  # A mailbox holds no links.

    def fstat(self, file_obj: object) -> SFTPAttrs:
        if isinstance(file_obj, PartialFile):
            return new_file_attrs(file_obj.size)
        return self._download(file_obj).attrs

    async def read(self, file_obj: object, offset: int, size: int) -> bytes:
        await self._key()
        file = (file_obj if isinstance(file_obj, PartialFile) else self._download(file_obj)).file
        file.seek(offset)
        return file.read(size)

    async def open(self, path: bytes, pflags: int, attrs: SFTPAttrs) -> object:
        if pflags == asyncssh.FXF_READ:
            await self._key()
            place = self._place(path)
            download = await _run_in_thread(lambda: Download(place.stat(), place.open()))
            _keep_open(download.file, _files_out[self.participant])
            return download
        await self._writers_key()
        kept, appends = self._in_inbox(path), bool(pflags & asyncssh.FXF_APPEND)
        if appends and not is_temporary(kept.name):
            raise SFTPFailure("Send each file whole. Only a temporary name can be appended to.")
        unfinished = await _run_in_thread(kept.sibling_names)
        if len(self.drafts) + len(unfinished - {kept.name}) >= MAX_UNFINISHED_FILES:
            raise SFTPFailure("Send each file whole, and remove unfinished ones from the inbox.")
        if pflags & asyncssh.FXF_EXCL and kept.name in unfinished:
            raise SFTPFailure("The inbox has an unfinished file of that name.")
        await _run_in_thread(partial(_require_room, kept))
        await _run_in_thread(partial(self.receipts.forget, kept))
        draft = PartialFile(kept.name, appends=appends, announced=attrs.size or 0)
        _keep_open(draft.file, _files_in[self.participant])
        if kept.name in unfinished:
            if not pflags & asyncssh.FXF_TRUNC:
                await _run_in_thread(lambda: draft.resume(kept.open()))
            # If this attempt fails, an earlier attempt's file must not be renamed in its place.
            await _run_in_thread(kept.remove)
        self.drafts.append(draft)
        return draft

    def write(self, file_obj: object, offset: int, data: bytes) -> int:
        if not isinstance(file_obj, PartialFile):
            self._refuse()
        try:
            return file_obj.write(offset, data)
        except Invalid as refusal:
            raise SFTPFailure(str(refusal)) from None

    async def close(self, file_obj: object) -> None:
        if not isinstance(file_obj, PartialFile):
            self._download(file_obj).file.close()
            return
        self.drafts.remove(file_obj)
        with file_obj.file:
            # asyncssh also closes whatever is left open when the connection ends.
            if not self._is_cut_off():
                await self._finish(await self._writers_key(), file_obj)

    async def rename(self, oldpath: bytes, newpath: bytes) -> None:
        key = await self._writers_key()
        old, new = self._in_inbox(oldpath), self._in_inbox(newpath)
        if self._draft_at(oldpath):
            raise SFTPFailure("Close the file before you rename it.")
        if self.receipts.has(old):
            raise SFTPFailure(ALREADY_IMPORTED)
        if is_temporary(new.name):
            await _run_in_thread(lambda: old.rename(new))
            return
        await self._take(key, new, old.handed_over())

    posix_rename = rename

    async def remove(self, path: bytes) -> None:
        await self._writers_key()
        if self.receipts.has(self._place(path)):
            raise SFTPFailure(ALREADY_IMPORTED)
        if (place := self._place(path)).is_folder:
            self._refuse()
        await _run_in_thread(place.stat)  # Raises if there is no such file.
        await _run_in_thread(place.remove)

    async def setstat(self, path: bytes, attrs: SFTPAttrs) -> None:
        """Apply a new size. The times and modes that clients routinely set are ignored."""
        if draft := self._draft_at(path):
            self.fsetstat(draft, attrs)
        elif attrs.size is not None and attrs.size != (size := (await self.stat(path)).size or 0):
            await self._writers_key()
            if self.receipts.has(self._place(path)):
                raise SFTPFailure(ALREADY_IMPORTED)
            if attrs.size > size:
                raise SFTPFailure("A file grows only by what is written to it.")
            await _run_in_thread(partial(self._in_inbox(path).truncate, attrs.size))

    lsetstat = setstat

    def fsetstat(self, file_obj: object, attrs: SFTPAttrs) -> None:
        if isinstance(file_obj, PartialFile) and attrs.size is not None:
            file_obj.resize(attrs.size)

    def fsync(self, file_obj: object) -> None:
        """Do nothing: a file is not durable until it is closed."""

    def exit(self) -> None:
        _stored_files.submit(self.receipts.clear)
        # scp reports a failure unless the session ends with a status.
        self.channel.exit(0)

    def _refuse(self, *arguments: object) -> NoReturn:
        raise SFTPPermissionDenied("Put files into inbox, and collect files from outbox.")

    mkdir = rmdir = symlink = link = readlink = open56 = _refuse  # type: ignore[assignment]

    def _unsupported(self, *arguments: object) -> NoReturn:
        raise SFTPOpUnsupported("A mailbox is not on a disk.")

    # Whatever else asyncssh offers would reach the disk through `map_path`.
    map_path = statvfs = fstatvfs = _unsupported  # type: ignore[assignment]

    async def _key(self) -> SftpKey:
        if not (key := await _find_key(pk=self.key_id)):
            raise SFTPPermissionDenied("This key has been revoked.")
        return key

    async def _writers_key(self) -> SftpKey:
        if not (key := await self._key()).user.actor.may_write:
            raise SFTPPermissionDenied("A viewer's key can only list and download files.")
        return key

    def _is_cut_off(self) -> bool:
        return self.channel.is_closing() or bool(self.channel._recv_state != "open")

    def _place(self, path: bytes) -> MailboxPath:
        return MailboxPath.of(self.participant, self.user_id, path)

    def _in_inbox(self, path: bytes) -> MailboxPath:
        place = self._place(path)
        return place if place.is_in_inbox else self._refuse()

    def _download(self, file_obj: object) -> Download:
        return file_obj if isinstance(file_obj, Download) else self._refuse()

    def _draft_at(self, path: bytes) -> PartialFile | None:
        place = self._place(path)
        named = (one for one in self.drafts if place.is_in_inbox and one.name == place.name)
        return next(named, None)

    async def _finish(self, key: SftpKey, draft: PartialFile) -> None:
        try:
            draft.require_whole()
        except Invalid as refusal:
            # Report it in the outbox too, since some clients ignore an error on closing.
            await _run_in_thread(partial(self._answer, draft.name, refusal))
            raise SFTPFailure(str(refusal)) from None
        place = self._place(b"inbox/" + draft.name.encode())
        if is_temporary(draft.name):
            await _run_in_thread(partial(place.save, draft.file))
        else:
            await self._take(key, place, nullcontext(draft.file), may_be_cut=True)

    async def _take(
        self,
        key: SftpKey,
        place: MailboxPath,
        source: AbstractContextManager[OpenFile],
        *,
        may_be_cut: bool = False,
    ) -> None:
        def take() -> None:
            with source as file:
                content = File(file, place.name)
                content.size = file.seek(0, os.SEEK_END)
                self._hand_over(key, place.name, content, may_be_cut)
            self.receipts.add(place, content.size)

        await _upload(self.participant, take)

    def _answer(self, name: str, refusal: Refusal) -> None:
        stem = f"{name}.{secrets.token_hex(3)}"
        mailboxes.write_result_file(
            self.participant, stem, [("", "", "", refusal.code, str(refusal))]
        )

    def _hand_over(self, key: SftpKey, name: str, content: "File[bytes]", may_be_cut: bool) -> None:
        user = key.user
        content.seek(0)
        standard = file_kinds.detect_standard(name, content.read(10_000))
        # The longest kind with which the name starts, as in transfers-2026-04-08.csv.
        kinds = [
            kind for kind in file_kinds.available_to(user.actor) if name.lower().startswith(kind)
        ]
        kind = standard or max(kinds, key=len, default=Path(name).stem.lower())
        try:
            uploads.receive(
                user.actor, site.now(), kind, name, content, uploads.SFTP, may_be_cut=may_be_cut
            )
        except Refusal as refusal:
            self._answer(name, refusal)
