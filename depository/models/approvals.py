"""A first signature that awaits a second person (maker-checker)."""

from django.db import models

from core.database import code_field
from depository.models.requests import Request
from depository.models.statuses import request_statuses
from depository.models.users import User


class PendingApproval(models.Model):
    """A new request, or an action on one, that somebody has entered and a colleague must sign.

    The row is deleted when it is countersigned or discarded, or when the request moves on.
    """

    # See `key_for`. With this key, the unit of work loads and caches it like any other row.
    id = code_field(60, primary_key=True)
    request = models.ForeignKey(Request, models.PROTECT, related_name="pending_approvals")
    party = code_field()
    entered_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    # The signature lapses when its user's generation is no longer this.
    generation = models.IntegerField(null=True)
    # Of what the first signer was shown. Null if the signature covers only the request's fields.
    digest = models.TextField(null=True)

    # The rest is empty if it is the request itself that awaits the signature.
    action = models.CharField(max_length=40, blank=True)
    # The action's values as they were typed, and the request's fields at the time, by column.
    action_values = models.JSONField(default=dict)
    request_values = models.JSONField(default=dict)
    # The status that the request must keep. If empty, any in which it is still running will do.
    request_status = models.CharField(max_length=20, choices=request_statuses, blank=True)

    def __str__(self) -> str:
        return self.pk

    @staticmethod
    def key_for(request: Request, party: str) -> str:
        """A party has at most one pending approval of a request."""
        return f"{request.pk}/{party}"
