"""Remembers imported files for a moment, since clients ask for a size to confirm an upload."""

import hashlib
import time
from threading import Lock

from core import shared_cache
from gateway.sftp.paths import MailboxPath

SECONDS, SHARED_SECONDS = 60, 20


class Receipts:
    """One session's receipts.

    A client with a pool of connections, such as rclone, may ask on any of them, and on any host.
    So the same client's other sessions see them too, but only briefly, and not once this one has
    ended. Otherwise a later run would skip or resume a new file of the same name.
    """

    def __init__(self, client: object) -> None:
        self.client = client
        self.own: dict[MailboxPath, tuple[float, int]] = {}
        # A session's calls run in several threads.
        self.lock = Lock()

    def add(self, place: MailboxPath, size: int) -> None:
        now = time.monotonic()
        with self.lock:
            fresh = {at: one for at, one in self.own.items() if one[0] > now}
            self.own = fresh | {place: (now + SECONDS, size)}
        shared_cache.put(self._name(place), size, SHARED_SECONDS)

    def has(self, place: MailboxPath) -> bool:
        return self.own.get(place, (0, 0))[0] > time.monotonic()

    def size(self, place: MailboxPath) -> int | None:
        until, size = self.own.get(place, (0, 0))
        if until > time.monotonic():
            return size
        return shared_cache.get(self._name(place)) if place.is_in_inbox else None

    def forget(self, resent: MailboxPath) -> None:
        """The file is being sent again, perhaps under a temporary form of its name."""
        self._drop({resent, *(place for place in self.own if place.name in resent.name)})

    def clear(self) -> None:
        self._drop(set(self.own))

    def _drop(self, places: set[MailboxPath]) -> None:
        with self.lock:
            self.own = {at: one for at, one in self.own.items() if at not in places}
        for place in places:
            shared_cache.forget(self._name(place))

    def _name(self, place: MailboxPath) -> str:
        return f"sftp_receipt:{hashlib.sha256(repr((self.client, place)).encode()).hexdigest()}"
