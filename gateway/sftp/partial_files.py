"""Buffers a file that an SFTP client is still writing, in whatever order its chunks arrive."""

import heapq
import re
import shutil
from tempfile import TemporaryFile
from typing import IO

from core.refusals import Invalid
from gateway.files import limits

# Clients upload under such a name and then rename, so the file is not finished until then.
TEMPORARY_NAME = re.compile(
    r"""
    ^[.~] | ~$
    | \.(part|partial|filepart|tmp|temp|writing|upload(ing)?|inprogress|incomplete|crdownload)
      ([._-]?\d+)?$
    """,
    re.VERBOSE | re.IGNORECASE,
)
MAX_PIECES_AHEAD = 100_000


def is_temporary(name: str) -> bool:
    return bool(TEMPORARY_NAME.search(name))


class PartialFile:
    """An upload in progress.

    It is an anonymous temporary file, so a crash leaves nothing behind.
    """

    def __init__(self, name: str, *, appends: bool, announced: int) -> None:
        self.name, self.appends, self.announced = name, appends, announced
        self.file = TemporaryFile()  # noqa: SIM115
        # Every byte before `filled` has arrived. `ahead` is a heap of the chunks beyond a gap.
        self.filled = self.size = 0
        self.ahead: list[tuple[int, int]] = []
        self.fault: Invalid | None = None

    def resume(self, earlier: IO[bytes]) -> None:
        with earlier:
            shutil.copyfileobj(earlier, self.file)
        self.filled = self.size = self.file.tell()

    def write(self, offset: int, data: bytes) -> int:
        start = max(offset, self.size) if self.appends else offset
        end = start + len(data)
        try:
            limits.require_size(end, limits.MAX_FILE_BYTES)
            if len(self.ahead) >= MAX_PIECES_AHEAD:
                raise self._gap()
        except Invalid as refusal:
            self.fault = refusal
            raise
        try:
            self.file.seek(start)
            self.file.write(data)
            self.file.flush()
        except OSError:
            self.fault = self._gap()
            raise
        self.size = max(self.size, end)
        heapq.heappush(self.ahead, (start, end))
        while self.ahead and self.ahead[0][0] <= self.filled:
            self.filled = max(self.filled, heapq.heappop(self.ahead)[1])
        return len(data)

    def resize(self, size: int) -> None:
        """Truncate the file, or announce a larger size, whose bytes must then still arrive."""
        self.announced = size
        if size < self.size:
            self.file.truncate(size)
            self.size, self.filled = size, min(self.filled, size)
            self.ahead = sorted((at, min(end, size)) for at, end in self.ahead if at < size)

    def require_whole(self) -> None:
        if self.fault:
            raise self.fault
        if self.filled < max(self.size, self.announced):
            raise self._gap()

    def _gap(self) -> Invalid:
        return Invalid(
            "A part of the file is missing after byte {count}. Send it again from its start.",
            count=self.filled,
        )
