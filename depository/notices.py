"""Telling participants and staff. Mail leaves later, from the outbox, once this has committed."""

from collections.abc import Iterable

from core import batch
from core.actors import CSD
from core.acts import Act
from core.database import new_row
from core.phrases import Phrase
from core.sheets import Link
from depository.models import Notice, Participant


def draft(act: Act, party: str, text: Phrase, link: Link | None = None) -> Notice:
    route, key = (link.route, str(link.key or "")) if link else ("", "")
    return new_row(Notice, party=party, at=act.at, message=text.to_json(), route=route, key=key)


def send(notices: Iterable[Notice]) -> None:
    for notice in notices:
        batch.append(notice)


def notify(act: Act, parties: Iterable[str], text: Phrase, link: Link | None = None) -> None:
    send(draft(act, party, text, link) for party in sorted(set(parties)))


def alert_staff(act: Act, text: Phrase, link: Link | None = None) -> None:
    notify(act, [CSD], text, link)


def announce(act: Act, text: Phrase, link: Link | None = None) -> None:
    market = Participant.objects.exclude(status=Participant.TERMINATED)
    notify(act, market.values_list("code", flat=True), text, link)
