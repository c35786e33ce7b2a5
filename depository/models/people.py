from django.contrib.auth.models import AbstractUser
from django.db import models
from django.db.models import Q

from core.actors import CSD, PARTICIPANT_ROLES, STAFF_ROLES, Actor, Role
from depository.models.parties import Participant


class User(AbstractUser):
    role = models.CharField(max_length=20, default=Role.AUDITOR.value)
    participant = models.ForeignKey(Participant, models.PROTECT, null=True, related_name="users")
    is_administrator = models.BooleanField(default=False)
    language = models.CharField(max_length=2, default="en")
    # The outbox is to send this person a link with which to set a password.
    awaits_invitation = models.BooleanField(default=False)

    class Meta:
        ordering = ["username"]
        constraints = [
            models.CheckConstraint(
                name="role_fits_organisation",
                condition=Q(participant=None, role__in=[role.value for role in STAFF_ROLES])
                | Q(participant__isnull=False, role__in=[role.value for role in PARTICIPANT_ROLES]),
            )
        ]

    @property
    def party(self) -> str:
        return self.participant_id or CSD

    @property
    def actor(self) -> Actor:
        return Actor(self.username, self.role, self.party, self.pk)


class PowerOfAttorney(models.Model):
    """Once a participant has filed any, only the holders of current ones may sign for it."""

    user = models.ForeignKey(User, models.PROTECT, related_name="powers")
    valid_until = models.DateField()
