"""The inbox of notices. A party's users share the notices, and each has their own read marks."""

from collections.abc import Iterable

from django.db import transaction
from django.db.models import Exists, OuterRef, Q, QuerySet, Subquery
from django.db.models.functions import Coalesce

from core.actors import Actor
from depository.models import Notice
from depository.models.notices import ReadMark


def notices_for(actor: Actor) -> QuerySet[Notice]:
    """The party's notices, annotated with `is_new` for this user."""
    return Notice.objects.filter(party=actor.party).annotate(is_new=_is_new(actor))


def unread(actor: Actor) -> QuerySet[Notice]:
    return Notice.objects.filter(_is_new(actor), party=actor.party)


def mark_read(actor: Actor, numbers: Iterable[int]) -> None:
    marks = [ReadMark(user_id=actor.user_id, notice=number) for number in numbers]
    ReadMark.objects.bulk_create(marks, ignore_conflicts=True)


@transaction.atomic
def mark_all_read(actor: Actor, up_to: int) -> None:
    if last := unread(actor).filter(pk__lte=up_to).order_by("pk").last():
        ReadMark.objects.filter(user=actor.user_id or 0, notice__lt=last.pk).delete()
        ReadMark.objects.bulk_create(
            [ReadMark(user_id=actor.user_id, notice=last.pk, with_earlier=True)],
            ignore_conflicts=True,
        )


def _is_new(actor: Actor) -> Q:
    marks = ReadMark.objects.filter(user=actor.user_id or 0)
    read_up_to = marks.filter(with_earlier=True).order_by("-notice").values("notice")[:1]
    is_marked = Exists(marks.filter(with_earlier=False, notice=OuterRef("pk")))
    return Q(~is_marked, pk__gt=Coalesce(Subquery(read_up_to), 0))
