"""Announces each day's statements to the participants."""

from core.acts import Act
from core.documents import Link
from core.messages import msg
from depository.notifications.notices import announce
from ledger.models import Entry


def issue_statements(act: Act) -> None:
    """Everyone is sent the journal's last hash, so that the journal cannot be rewritten unseen."""
    if last := Entry.objects.order_by("pk").last():
        text = msg(
            "Your statement for {day} is ready. The latest journal entry is {entry}, with hash "
            "{hash}.",
            day=act.day,
            entry=last.pk,
            hash=last.hash,
        )
        announce(act, text, Link("", "statement", act.day))
