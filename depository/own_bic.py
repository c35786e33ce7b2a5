"""The BIC in whose name the depository sends MT messages."""

from django.conf import settings

from core.refusals import NotAllowed

DEMO_BIC = "DEMOKZ22"


def own_bic(field: str = "") -> str:
    """Only a demo or a replay may fall back on the demo's BIC."""
    if settings.LIVE and not settings.BIC:
        raise NotAllowed(
            "The depository has no BIC yet, so ISO 15022 messages are not available.", field=field
        )
    return settings.BIC or DEMO_BIC
