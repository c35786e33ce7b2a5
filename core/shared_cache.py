"""A cache that all hosts share, for small values that may be lost.

They are kept in the broker's Redis. While Redis is down, nothing is kept and nothing fails.
"""

from contextlib import suppress
from typing import Any

from django.core.cache import BaseCache, caches
from redis import RedisError

HOUR = 3600


def get(name: str, otherwise: Any = None) -> Any:
    """Redis outlives an upgrade, so a value whose class has since been renamed counts as lost."""
    with suppress(RedisError, ImportError, AttributeError):
        return caches["hints"].get(name, otherwise)
    return otherwise


def put(name: str, value: object, seconds: int | None = HOUR) -> None:
    with suppress(RedisError):
        caches["hints"].set(name, value, seconds)


def put_if_absent(name: str, value: object, seconds: int | None = HOUR) -> bool:
    """Returns whether the value was stored, which is False while Redis is down."""
    with suppress(RedisError):
        return caches["hints"].add(name, value, seconds)
    return False


def forget(name: str) -> None:
    with suppress(RedisError):
        caches["hints"].delete(name)


def count(name: str, seconds: int) -> int:
    """Increment a counter and return it. While Redis is down, each host counts for itself."""

    def counted_in(cache: BaseCache) -> int:
        with suppress(ValueError):  # It has expired between the two calls.
            return 1 if cache.add(name, 1, seconds) else cache.incr(name)
        return 1

    with suppress(RedisError):
        return counted_in(caches["hints"])
    return counted_in(caches["default"])
