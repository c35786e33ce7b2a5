"""A session backend that reveals nothing to someone who has a copy of the database.

A row's key is a hash of its cookie. Its data is encrypted, since it may hold a reset link's token.
The encryption depends on the cookie, so data that is copied into another row signs nobody in.
"""

import hashlib
from typing import Any

from django.contrib.sessions.backends import db
from django.contrib.sessions.base_session import AbstractBaseSession
from django.db.models import QuerySet
from django.utils import timezone

from core import encryption


class SessionStore(db.SessionStore):
    def _get_session_from_db(self) -> AbstractBaseSession | None:
        row = self._rows(self.session_key).filter(expire_date__gt=timezone.now()).first()
        if not row:
            self._session_key = None
        return row

    def exists(self, session_key: str) -> bool:
        return self._rows(session_key).exists()

    def create_model_instance(self, data: dict[str, Any]) -> AbstractBaseSession:
        row = super().create_model_instance(data)
        row.session_key = _digest(row.session_key)
        return row

    def delete(self, session_key: str | None = None) -> None:
        self._rows(session_key or self.session_key).delete()

    def encode(self, session_dict: dict[str, Any]) -> str:
        return encryption.encrypt(self.serializer().dumps(session_dict), self._purpose())

    def decode(self, session_data: bytes | str) -> dict[str, Any]:
        content = encryption.decrypt(str(session_data), self._purpose())
        return self.serializer().loads(content) if content else {}

    def _purpose(self) -> str:
        return f"session {self.session_key}"

    def _rows(self, session_key: str | None) -> QuerySet[AbstractBaseSession]:
        return self.model.objects.filter(session_key=_digest(session_key or ""))


def _digest(session_key: str) -> str:
    return hashlib.blake2b(session_key.encode(errors="replace"), digest_size=20).hexdigest()
