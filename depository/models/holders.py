from django.db import models

from core.guards import only_in_operations
from depository.models.market import Product
from depository.models.parties import Account
from depository.models.requests import Request


class Entitlement(models.Model):
    """What an account earns from a distribution, fixed at its record date."""

    distribution = models.ForeignKey(Request, models.PROTECT, related_name="entitlements")
    account = models.ForeignKey(Account, models.PROTECT, related_name="entitlements")
    quantity = models.BigIntegerField()
    amount_minor = models.BigIntegerField()

    class Meta:
        triggers = only_in_operations()


class TransitFlag(models.Model):
    """Securities left overnight on a transit settlement account (3.1.3, 3.5.8)."""

    day = models.DateField()
    account = models.ForeignKey(Account, models.PROTECT, related_name="+")
    product = models.ForeignKey(Product, models.PROTECT, related_name="+")
    quantity = models.BigIntegerField()
