from django.db import models

from depository.models import User


class ApiToken(models.Model):
    """It acts as the user who made it, or as the exchange's feed. Only its hash is kept."""

    name = models.CharField(max_length=200)
    digest = models.CharField(max_length=64, unique=True)
    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    is_exchange = models.BooleanField(default=False)
    # The exchange's token works only once a second member of staff has signed for it.
    is_active = models.BooleanField()
    revoked = models.BooleanField(default=False)
    expires_at = models.DateTimeField()


class SftpKey(models.Model):
    name = models.CharField(max_length=200)
    fingerprint = models.CharField(max_length=100, unique=True)
    user = models.ForeignKey(User, models.PROTECT, related_name="+")
