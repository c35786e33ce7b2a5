from depository.fields import Lookup, M
from gateway.models import ApiToken, BankEntry, Reconciliation, Upload


class Numbered(Lookup[M]):
    """Names a row by its number, after a prefix."""

    prefix = ""

    def find(self, keys: list[str]) -> dict[str, M]:
        digits = [key.removeprefix(self.prefix) for key in keys]
        numbers = [int(one) for one in digits if one.isascii() and one.isdigit() and len(one) < 18]
        return {self.write(row): row for row in self.model._default_manager.filter(pk__in=numbers)}

    def write(self, value: M) -> str:
        return f"{self.prefix}{value.pk}"


class UploadField(Numbered[Upload]):
    model = Upload

    def shown(self, value: Upload) -> object:
        return value.link


class TokenField(Numbered[ApiToken]):
    model = ApiToken

    def shown(self, value: ApiToken) -> object:
        return value.name


class BankEntryField(Numbered[BankEntry]):
    model = BankEntry
    prefix = "B"


class BreakField(Numbered[Reconciliation]):
    model = Reconciliation
    prefix = "REC-"

    def shown(self, value: Reconciliation) -> object:
        return value.link
