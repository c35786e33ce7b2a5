"""The form field that names an invoice."""

import re

from billing.models import Invoice
from depository.fields import Lookup


class InvoiceField(Lookup[Invoice]):
    model = Invoice

    def find(self, keys: list[str]) -> dict[str, Invoice]:
        numbers = [int(found[1]) for key in keys if (found := re.search(r"-([0-9]{5,12})$", key))]
        return {str(invoice): invoice for invoice in Invoice.objects.filter(pk__in=numbers)}

    def write(self, value: Invoice) -> str:
        return str(value)

    def shown(self, value: Invoice) -> object:
        return value.link
