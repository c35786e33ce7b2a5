"""Models for outbound ISO 15022 messages, and for each participant's progress through them."""

from django.db import models
from django.db.models import Q

from core.actors import Actor
from core.database import code_field


class Dispatch(models.Model):
    """Outbound MT messages of one type for a participant. Every channel sends them as one file."""

    party = code_field()
    at = models.DateTimeField()
    type = models.CharField(max_length=3)
    count = models.IntegerField(default=0)
    # The messages' subject and a digest of their content, so that nothing is sent twice.
    subject = models.CharField(max_length=100)
    digest = models.CharField(max_length=64)
    # The participant's own reference, account or event, for searching.
    about = models.TextField()
    text = models.TextField()
    filed = models.BooleanField(default=False)

    class Meta:
        indexes = [
            models.Index(fields=["party", "id"]),
            models.Index(fields=["party", "subject"]),
            models.Index(fields=["id"], condition=Q(filed=False), name="unfiled_dispatches"),
        ]

    def __str__(self) -> str:
        return f"MT{self.type}-{self.pk}.fin"

    @classmethod
    def seen_by(cls, actor: Actor) -> "models.QuerySet[Dispatch]":
        if actor.is_staff:
            return cls.objects.all()
        return (
            cls.objects.filter(party=actor.party) if actor.sees(actor.party) else cls.objects.none()
        )

    def reference(self, place: int) -> str:
        return f"Q{self.pk}-{place}"


class DispatchCursor(models.Model):
    """The last journal entry and forecast that were reported to a participant in MT messages."""

    party = code_field(primary_key=True)
    # When the participant chose ISO 15022. Earlier settlements are not confirmed.
    since = models.DateTimeField()
    entry = models.BigIntegerField()
    forecast = models.BigIntegerField(default=0)
    # By instruction id: the sides that the last forecast found short.
    risks = models.JSONField(default=dict)

    class Meta:
        db_table = "gateway_bookmark"
