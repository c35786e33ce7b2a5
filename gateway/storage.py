"""A Django file storage in PostgreSQL, so that every host and every backup has all the files."""

import posixpath
import zlib
from datetime import datetime
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

from django.core.files import File
from django.core.files.storage import Storage
from django.db import transaction
from django.db.models import Max, QuerySet, Sum

from core.clock import wall_clock
from core.database import execute
from gateway.models import FilePiece

PIECE_BYTES = 2**20


class FileInfo(NamedTuple):
    size: int
    written_at: datetime


class DatabaseStorage(Storage):
    """Saves each file atomically, replacing any other of the same name."""

    def _save(self, name: str, content: "File[bytes]") -> str:
        folder, base = posixpath.split(name)
        content.seek(0)
        with transaction.atomic():
            _lock(name)
            self.delete(name)
            place, now = 0, wall_clock()
            while (piece := content.read(PIECE_BYTES)) or not place:
                FilePiece.objects.create(
                    folder=folder,
                    name=base,
                    place=place,
                    size=len(piece),
                    written_at=now,
                    content=zlib.compress(piece, 1),
                )
                place += 1
        return name

    def _open(self, name: str, mode: str = "rb") -> "File[bytes]":
        """A private copy, read in one query, so it stays whole if the file is then replaced."""
        copy, is_there = SpooledTemporaryFile(8 * PIECE_BYTES), False  # noqa: SIM115
        pieces = _pieces(name).order_by("place").values_list("content", flat=True)
        for piece in pieces.iterator(chunk_size=8):
            copy.write(zlib.decompress(piece))
            is_there = True
        if not is_there:
            raise FileNotFoundError(name)
        file = _Copy(copy, name)
        file.size = copy.tell()
        copy.seek(0)
        return file

    def get_available_name(self, name: str, max_length: int | None = None) -> str:
        return name

    def exists(self, name: str) -> bool:
        return _pieces(name).exists()

    def size(self, name: str) -> int:
        return self.find(name).size

    def delete(self, name: str) -> None:
        _pieces(name).delete()

    def find(self, name: str) -> FileInfo:
        for listed in _listed(_pieces(name)).values():
            return listed
        raise FileNotFoundError(name)

    def files_in(self, folder: str) -> dict[str, FileInfo]:
        return _listed(FilePiece.objects.filter(folder=folder))

    def size_below(self, folder: str) -> int:
        """The total size of the files in all the folder's subfolders."""
        pieces = FilePiece.objects.filter(folder__startswith=f"{folder}/")
        return int(pieces.aggregate(total=Sum("size", default=0))["total"])

    @transaction.atomic
    def rename(self, old: str, new: str) -> None:
        folder, base = posixpath.split(new)
        _lock(new)
        if old != new:
            self.delete(new)
        if not _pieces(old).update(folder=folder, name=base):
            raise FileNotFoundError(old)


class _Copy(File):
    def open(self, mode: str | None = None, *_more: object, **_options: object) -> "_Copy":
        """Reopen a closed file from the database, where Django would look for it on disk."""
        if self.closed:
            self.file = files.open(self.name or "").file
        self.seek(0)
        return self


files = DatabaseStorage()


def _lock(name: str) -> None:
    """Serialise the writers of one name, so that the later replaces the earlier."""
    execute("SELECT pg_advisory_xact_lock(1, hashtext(%s))", name)


def _pieces(name: str) -> QuerySet[FilePiece]:
    folder, base = posixpath.split(name)
    return FilePiece.objects.filter(folder=folder, name=base)


def _listed(pieces: QuerySet[FilePiece]) -> dict[str, FileInfo]:
    rows = pieces.values_list("name").annotate(Sum("size"), Max("written_at")).order_by("name")
    return {name: FileInfo(size, written_at) for name, size, written_at in rows}
