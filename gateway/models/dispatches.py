from django.db import models
from django.db.models import Q

from core.actors import Actor
from core.database import code_field


class Dispatch(models.Model):
    """MT messages of one type for a participant, which leave as one file at every door."""

    party = code_field()
    at = models.DateTimeField()
    type = models.CharField(max_length=3)
    count = models.IntegerField(default=0)
    # What they tell of, and a digest of what they say, so that nothing is told twice.
    subject = models.CharField(max_length=100)
    digest = models.CharField(max_length=64)
    # The participant's own reference, account or event, to find them by.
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
    """How far a participant has been told of what comes with no notice of its own."""

    party = code_field(primary_key=True)
    # When it chose ISO 15022. What settled before that is not confirmed.
    since = models.DateTimeField()
    entry = models.BigIntegerField()
    forecast = models.BigIntegerField(default=0)
    # By instruction's number: what the last forecast said that it lacks.
    risks = models.JSONField(default=dict)

    class Meta:
        db_table = "gateway_bookmark"
