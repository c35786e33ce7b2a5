"""Encrypts stored secrets, so that they are useless in a stolen copy of the database."""

from base64 import b85decode, b85encode
from contextlib import suppress

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from django.conf import settings
from django.utils.crypto import salted_hmac


def encrypt(content: bytes, purpose: str) -> str:
    return b85encode(_cipher(purpose, settings.SECRET_KEY).encrypt(content, None)).decode()


def decrypt(text: str, purpose: str, secret_key: str = "") -> bytes | None:
    """None if it was encrypted with another key, or for another purpose."""
    with suppress(InvalidTag, ValueError):
        return _cipher(purpose, secret_key or settings.SECRET_KEY).decrypt(b85decode(text), None)
    return None


def _cipher(purpose: str, secret_key: str) -> AESSIV:
    return AESSIV(salted_hmac("qoima.encryption", purpose, secret_key, algorithm="sha512").digest())
