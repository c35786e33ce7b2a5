"""Check and normalise the environment variables that a library would misread or take on trust."""

from urllib.parse import parse_qsl, urlencode, urlsplit

from django.core.exceptions import ImproperlyConfigured
from stdnum import bic
from stdnum.exceptions import ValidationError

MIN_SECRET_KEY_LENGTH = 32


def secret_key(key: str) -> str:
    if key and len(key) < MIN_SECRET_KEY_LENGTH:
        raise ImproperlyConfigured(
            f"QOIMA_SECRET_KEY has {len(key)} characters, and needs {MIN_SECRET_KEY_LENGTH}. "
            "A shell or Compose cuts a value at a $ unless it is in single quotes. To replace a "
            "key that is in use, run `migrate` with the old one in QOIMA_FORMER_SECRET_KEY."
        )
    return key


def own_bic(text: str) -> str:
    """In the form that a message needs: capitals, with no spaces."""
    try:
        return text and bic.validate(text)
    except ValidationError:
        raise ImproperlyConfigured(f"QOIMA_BIC ({text}) is not a BIC.") from None


def redis_url(url: str) -> str:
    """A rediss:// address that both Celery and the cache read, and that verifies the server.

    Celery verifies nothing unless it is told to. Its manual spells the option CERT_REQUIRED,
    which the cache's client refuses; both take "required".
    """
    parts = urlsplit(url)
    if parts.scheme != "rediss":
        return url
    options = dict(parse_qsl(parts.query))
    check = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if check not in ("required", "optional", "none"):
        raise ImproperlyConfigured("ssl_cert_reqs in REDIS_URL must be required, optional or none.")
    return parts._replace(query=urlencode(options | {"ssl_cert_reqs": check})).geturl()


def email_url(url: str) -> str:
    """smtps is TLS from the first byte (RFC 8314), which django-environ calls smtp+ssl."""
    scheme, colon, rest = url.partition(":")
    return f"smtp+ssl{colon}{rest}" if scheme.lower() == "smtps" else url
