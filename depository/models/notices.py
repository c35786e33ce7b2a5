from django.db import models
from django.db.models import Q

from core.database import code_field
from core.guards import never_deleted
from core.phrases import Phrase
from core.sheets import Link
from depository.models.requests import Request


class Notice(models.Model):
    """Received once it is here (1.5.2). Unsent notices are the outbox for mail and SFTP."""

    party = code_field()
    at = models.DateTimeField()
    message = models.JSONField()
    # For an applicant, who has no inbox yet.
    address = models.EmailField(blank=True)
    route = models.CharField(max_length=40, blank=True)
    key = models.CharField(max_length=200, blank=True)
    # Set when the notice reports a request's status; the API's feed is made of these.
    request = models.ForeignKey(Request, models.PROTECT, null=True, related_name="+")
    status = models.CharField(max_length=20, blank=True)
    read_at = models.DateTimeField(null=True)
    mailed = models.BooleanField(default=False)
    filed = models.BooleanField(default=False)

    class Meta:
        triggers = never_deleted()
        indexes = [
            models.Index(fields=["party", "id"]),
            models.Index(fields=["id"], condition=Q(mailed=False), name="unmailed_notices"),
            models.Index(fields=["id"], condition=Q(filed=False), name="unfiled_notices"),
        ]

    @property
    def text(self) -> Phrase:
        return Phrase.from_json(self.message)

    @property
    def link(self) -> Link | Phrase:
        return Link(self.text, self.route, self.key or None) if self.route else self.text
