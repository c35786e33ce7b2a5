"""Unpacks zip archives, within limits on their size, nesting and number of files."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath

from core.refusals import Invalid
from gateway.files import limits

# What an operating system adds when a folder is zipped.
OS_METADATA_FILES = ("__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini")


def is_archive(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def open_archive(content: bytes) -> zipfile.ZipFile:
    """Open an archive. Members are counted first, since `zipfile` loads the whole directory."""
    if content.count(b"PK\x01\x02") > limits.MAX_ARCHIVE_MEMBERS:
        raise Invalid(
            "The archive holds more than {limit} files.", limit=limits.MAX_ARCHIVE_MEMBERS
        )
    return zipfile.ZipFile(io.BytesIO(content))


def unpack(content: bytes, most_bytes: int) -> Iterator[tuple[str, bytes]]:
    """Yield each file's name and content, in name order. Archives may be nested one level deep."""
    unpacked = 0
    for name, member in _members(content, most_bytes):
        inner = _members(member, most_bytes) if is_archive(member) else [("", member)]
        for inner_name, file in inner:
            limits.require_size(unpacked := unpacked + len(file), most_bytes)
            if is_archive(file):
                raise Invalid("The archive has too many nested archives. Unpack it first.")
            yield f"{name}/{inner_name}" if inner_name else name, file


def _members(content: bytes, most_bytes: int) -> Iterator[tuple[str, bytes]]:
    try:
        with open_archive(content) as archive:
            members = [
                one
                for one in archive.infolist()
                if not one.is_dir()
                and set(PurePosixPath(one.filename).parts).isdisjoint(OS_METADATA_FILES)
            ]
            limits.require_size(sum(one.file_size for one in members), most_bytes)
            if any(one.flag_bits & 1 for one in members):
                raise Invalid("The archive has a password. Unpack it first.")
            for one in sorted(members, key=lambda one: one.filename):
                with archive.open(one) as file:
                    yield one.filename, file.read(one.file_size + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OSError, ValueError):
        raise Invalid("The archive is damaged or cut off. Fetch it again.") from None
