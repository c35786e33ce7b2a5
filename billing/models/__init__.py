"""Models of fees, charges, invoices and debts."""

from billing.models.debts import Debt
from billing.models.invoices import BillingPeriod, Charge, Fee, Invoice, LegalDetails

__all__ = ["BillingPeriod", "Charge", "Debt", "Fee", "Invoice", "LegalDetails"]
