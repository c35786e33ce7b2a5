"""Request fields that refer to an upload or to an API token."""

from depository.fields import NumberedLookup
from gateway.models import ApiToken, Upload


class UploadField(NumberedLookup[Upload]):
    model = Upload

    def shown(self, value: Upload) -> object:
        return value.link


class TokenField(NumberedLookup[ApiToken]):
    model = ApiToken

    def shown(self, value: ApiToken) -> object:
        return value.name
