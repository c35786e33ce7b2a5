"""Creates notices for participants and staff. The outbox mails them after the commit."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from weakref import WeakKeyDictionary

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.database import new_row, try_advisory_lock
from core.documents import Link
from core.messages import Message
from depository.models import Notice, Participant

_gathering: ContextVar[str] = ContextVar("bundle", default="")
_is_unmailed: ContextVar[bool] = ContextVar("unmailed", default=False)
_bundles: WeakKeyDictionary[unit_of_work.UnitOfWork, str] = WeakKeyDictionary()


@contextmanager
def one_mail_bundle() -> Iterator[None]:
    """Bundle this block's notices into one mail, across transactions.

    The mail waits on an advisory lock, which a crash also releases.
    """
    if _gathering.get():
        yield
        return
    outside = _gathering.set(bundle := secrets.token_hex(8))
    try:
        with try_advisory_lock(f"qoima.bundle.{bundle}"):
            yield
    finally:
        _gathering.reset(outside)


def is_bundle_open(bundle: str) -> bool:
    with try_advisory_lock(f"qoima.bundle.{bundle}") as is_free:
        return not is_free


@contextmanager
def without_mail() -> Iterator[None]:
    """Skip mail for notices that a fuller one will follow.

    The inbox, API and SFTP still get them.
    """
    outside = _is_unmailed.set(True)
    try:
        yield
    finally:
        _is_unmailed.reset(outside)


def _bundle() -> str:
    if (bundle := _gathering.get()) or not (shared := unit_of_work.current()):
        return bundle
    return _bundles.get(shared) or _bundles.setdefault(shared, secrets.token_hex(8))


def draft(act: Act, party: str, text: Message, link: Link | None = None) -> Notice:
    route, key = (link.route, str(link.key or "")) if link else ("", "")
    return new_row(
        Notice,
        party=party,
        at=act.at,
        message=text.to_json(),
        route=route,
        key=key,
        bundle=_bundle(),
        mailed=_is_unmailed.get(),
    )


def send(notices: Iterable[Notice]) -> None:
    for notice in notices:
        unit_of_work.append_unread(notice)


def notify(act: Act, parties: Iterable[str], text: Message, link: Link | None = None) -> None:
    send(draft(act, party, text, link) for party in sorted(set(parties)))


def alert_staff(act: Act, text: Message, link: Link | None = None) -> None:
    notify(act, [CSD], text, link)


def announce(act: Act, text: Message, link: Link | None = None) -> None:
    market = Participant.objects.exclude(status=Participant.TERMINATED)
    notify(act, market.values_list("code", flat=True), text, link)
