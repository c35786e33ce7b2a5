"""Users, their authenticator apps and their powers of attorney."""

import pgtrigger
from django.conf import settings
from django.contrib.auth.models import AbstractUser
from django.db import models
from django.db.models import Q
from django.utils.crypto import salted_hmac
from django_otp.plugins.otp_totp.models import TOTPDevice

from core import encryption
from core.actors import CSD, PARTICIPANT_ROLES, STAFF_ROLES, Actor, Role
from depository.models.parties import Participant

# The generation never decreases, so saving a stale copy of a user revives no session or token.
COUNT_GENERATIONS = """
    NEW.generation := GREATEST(NEW.generation, OLD.generation);
    IF (NEW.role, NEW.is_active, NEW.is_administrator, NEW.participant_id)
        IS DISTINCT FROM (OLD.role, OLD.is_active, OLD.is_administrator, OLD.participant_id)
    THEN
        NEW.generation := NEW.generation + 1;
    END IF;
    RETURN NEW;
"""


class User(AbstractUser):
    AT_ONCE, DIGEST, NO_MAIL = MAIL_CHOICES = ("at_once", "digest", "none")

    role = models.CharField(max_length=20, default=Role.AUDITOR.value)
    participant = models.ForeignKey(Participant, models.PROTECT, null=True, related_name="users")
    is_administrator = models.BooleanField(default=False)
    language = models.CharField(max_length=2, default="en")
    # Empty until the user has chosen, and then `mail` goes by the role.
    mail_choice = models.CharField(max_length=10, blank=True, default="", db_default="")
    # The outbox is to send this person a link with which to set a password.
    awaits_invitation = models.BooleanField(default=False)
    # Set after recovery from a backup, until someone confirms that access was not ended meanwhile.
    awaits_readmission = models.BooleanField(default=False, db_default=False)
    # Every session, link, token and key ends when this rises. PostgreSQL raises it whenever the
    # user's rights change, by whatever path.
    generation = models.PositiveIntegerField(default=0, db_default=0)

    class Meta:
        ordering = ["username"]
        constraints = [
            models.CheckConstraint(
                name="role_fits_organisation",
                condition=Q(participant=None, role__in=[role.value for role in STAFF_ROLES])
                | Q(participant__isnull=False, role__in=[role.value for role in PARTICIPANT_ROLES]),
            )
        ]
        triggers = [
            pgtrigger.Trigger(
                name="count_generations",
                when=pgtrigger.Before,
                operation=pgtrigger.Update,
                func=COUNT_GENERATIONS,
            )
        ]

    @property
    def party(self) -> str:
        return self.participant_id or CSD

    @property
    def actor(self) -> Actor:
        return Actor(self.username, self.role, self.party, self.pk)

    @property
    def mail(self) -> str:
        return self.mail_choice or (self.AT_ONCE if self.actor.may_write else self.NO_MAIL)

    @property
    def has_access(self) -> bool:
        return self.is_active and not self.awaits_readmission

    @property
    def is_working(self) -> bool:
        """A user who has only been invited does not count."""
        return self.has_access and self.has_usable_password()

    @property
    def may_sign(self) -> bool:
        """Whether the user still has the right to sign, which their earlier entries depend on."""
        return self.has_access and self.actor.may_write

    def _get_session_auth_hash(self, secret: str | None = None) -> str:
        """Django ends a session when this differs from what it was at sign-in."""
        grounds = f"{self.password}:{self.generation}"
        return salted_hmac("qoima.session", grounds, secret, algorithm="sha256").hexdigest()


class AuthenticatorApp(TOTPDevice):
    """Its seed is stored encrypted with the secret key, which no backup holds."""

    ENCRYPTED = "siv:"

    class Meta:
        proxy = True

    @property
    def bin_key(self) -> bytes | None:
        """None on a host that lacks the key."""
        if not self.key.startswith(self.ENCRYPTED):  # Earlier releases stored the seed unencrypted.
            return super().bin_key
        text, keys = self.key.removeprefix(self.ENCRYPTED), ("", settings.FORMER_SECRET_KEY)
        seeds = (encryption.decrypt(text, self._purpose, key) for key in keys)
        return next(filter(None, seeds), None)

    def encrypted(self, seed: bytes) -> str:
        return self.ENCRYPTED + encryption.encrypt(seed, self._purpose)

    def verify_token(self, token: str) -> bool:
        return bool(self.bin_key) and super().verify_token(token)

    @property
    def _purpose(self) -> str:
        return f"second factor of user {self.user_id}"


class PowerOfAttorney(models.Model):
    """Once a participant has filed any, only the holders of current ones may sign for it."""

    user = models.ForeignKey(User, models.PROTECT, related_name="powers")
    valid_until = models.DateField()
