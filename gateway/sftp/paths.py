"""Maps an SFTP client's paths to files in the database storage. No path reaches the host's disk."""

import posixpath
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

from asyncssh import SFTPAttrs, SFTPFailure, SFTPName, SFTPNoSuchFile
from asyncssh.constants import FILEXFER_TYPE_DIRECTORY, FILEXFER_TYPE_REGULAR
from django.core.files import File

from core.clock import wall_clock
from core.database import try_advisory_lock
from gateway.sftp.mailboxes import LONGEST_NAME, mailbox_folder
from gateway.storage import FileInfo, files

INBOX, OUTBOX = FOLDERS = ("/inbox", "/outbox")


@dataclass(frozen=True)
class MailboxPath:
    participant: str
    # Colleagues share the outbox. Each has an inbox, since a file is imported in its sender's name.
    user_id: int
    # Relative to the root of the participant's mailbox.
    path: str

    @classmethod
    def of(cls, participant: str, user_id: int, path: bytes) -> "MailboxPath":
        text = posixpath.normpath(b"/" + path.lstrip(b"/")).decode(errors="replace")
        if "\0" in text or "\\" in text or len(posixpath.basename(text).encode()) > LONGEST_NAME:
            raise SFTPFailure("That name is too long, or has a character that no name can have.")
        return cls(participant, user_id, text)

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def is_folder(self) -> bool:
        return self.path in ("/", *FOLDERS)

    @property
    def is_in_inbox(self) -> bool:
        return posixpath.dirname(self.path) == INBOX

    def stat(self) -> SFTPAttrs:
        if self.is_folder:
            return _of_a_folder()
        with _if_there():
            return attributes(files.find(self._stored))

    def listing(self) -> list[SFTPName]:
        if not self.is_folder:
            raise SFTPNoSuchFile("No such folder")
        inside = FOLDERS if self.path == "/" else ()
        names = {name.lstrip("/"): _of_a_folder() for name in (".", "..", *inside)}
        names |= {name: attributes(one) for name, one in files.files_in(self._stored).items()}
        return [SFTPName(name.encode(), attrs=attrs) for name, attrs in names.items()]

    def sibling_names(self) -> set[str]:
        return set(files.files_in(posixpath.dirname(self._stored)))

    def unfinished_elsewhere(self) -> int:
        """The total size of the other unfinished files in all the participant's inboxes."""
        own = files.size(self._stored) if files.exists(self._stored) else 0
        return files.size_below(mailbox_folder(self.participant) + INBOX) - own

    def open(self) -> "File[bytes]":
        with _if_there():
            return files.open(self._stored)

    @contextmanager
    def handed_over(self) -> Iterator["File[bytes]"]:
        """Lock and open the file for import, then delete it.

        On failure it stays, to be renamed again.
        """
        with self._held():
            with self.open() as file:
                yield file
            self.remove()

    def save(self, content: IO[bytes]) -> None:
        with self._held():
            files.save(self._stored, content)

    def truncate(self, size: int) -> None:
        with self._held(), self.open() as copy:
            copy.truncate(size)
            self.save(copy)

    def rename(self, new: "MailboxPath") -> None:
        with self._held(), new._held(), _if_there():
            files.rename(self._stored, new._stored)

    def remove(self) -> None:
        with self._held():
            files.delete(self._stored)

    @contextmanager
    def _held(self) -> Iterator[None]:
        """Lock this name on all hosts, or importing one session's file could delete another's."""
        with try_advisory_lock(f"qoima.{self._stored}") as is_alone:
            if not is_alone:
                raise SFTPFailure("Another session is using a file of this name. Try again.")
            yield

    @property
    def _stored(self) -> str:
        if self.path == INBOX or self.is_in_inbox:
            return _inbox(self.participant, self.user_id) + self.path.removeprefix(INBOX)
        # Other paths map to a dummy folder, so that none can name a colleague's inbox.
        return mailbox_folder(self.participant) + (
            self.path if self.path.startswith(OUTBOX) else "/none"
        )


def _inbox(participant: str, user_id: int) -> str:
    """A trigger in gateway/models/credentials.py builds the same path."""
    return f"{mailbox_folder(participant)}{INBOX}/{user_id}"


def attributes(file: FileInfo) -> SFTPAttrs:
    at, mode = int(file.written_at.timestamp()), stat.S_IFREG | 0o600
    return SFTPAttrs(FILEXFER_TYPE_REGULAR, file.size, permissions=mode, atime=at, mtime=at)


def new_file_attrs(size: int) -> SFTPAttrs:
    return attributes(FileInfo(size, wall_clock()))


def _of_a_folder() -> SFTPAttrs:
    attrs = new_file_attrs(0)
    attrs.type, attrs.permissions = FILEXFER_TYPE_DIRECTORY, stat.S_IFDIR | 0o700
    return attrs


@contextmanager
def _if_there() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise SFTPNoSuchFile("No such file") from None
