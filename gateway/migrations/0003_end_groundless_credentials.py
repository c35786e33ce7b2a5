"""End the tokens, keys and waiting files whose grounds went before PostgreSQL saw to it."""

from datetime import datetime
from typing import Any

from django.db import migrations
from django.db.models import F, Q


def last_loss_of_grounds(apps: Any, user: Any) -> datetime | None:
    """When the user's rights last changed, by the requests that changed them."""
    requests = apps.get_model("depository", "Request").objects.filter(
        kind__in=("users", "user_changes"), status="completed", data__username=user.username
    )
    # Whoever was not invited came by an application, or by create_supervisor.
    rights = {"role": "supervisor", "administrator": "no", "active": "yes"}
    if user.participant_id:
        rights |= {"role": "authoriser", "administrator": "yes"}
    moment = None
    for request in requests.order_by("ended_at", "pk"):
        before = rights
        rights = {name: request.data.get(name, value) for name, value in before.items()}
        is_reset = request.data.get("reset_second_factor") == "yes"
        if request.kind == "user_changes" and (rights != before or is_reset):
            moment = request.ended_at
    return moment


def end_groundless(apps: Any, schema_editor: object) -> None:
    records = apps.get_model("core", "AuditRecord").objects.filter(refusal="")

    def has_lost_grounds(credential: Any, sort: str, operation: str) -> bool:
        if not credential.user.is_active:
            return True
        moment = last_loss_of_grounds(apps, credential.user)
        made = records.filter(subject=f"{sort}:{credential.pk}", operation=operation)
        return bool(moment) and made.filter(at__lte=moment).exists()

    tokens = apps.get_model("gateway", "ApiToken").objects.filter(revoked=False)
    tokens.filter(is_exchange=True).exclude(user__role="supervisor").update(revoked=True)
    for token in tokens.select_related("user"):
        if has_lost_grounds(token, "token", "issue_token"):
            tokens.filter(pk=token.pk).update(revoked=True)
    for key in apps.get_model("gateway", "SftpKey").objects.select_related("user"):
        if has_lost_grounds(key, "key", "add_key"):
            key.delete()
    waiting = apps.get_model("gateway", "Upload").objects.exclude(status__in=("done", "failed"))
    has_role = Q(role=F("user__role")) | Q(role="exchange", user__role="supervisor")
    waiting.exclude(has_role & Q(user__is_active=True)).update(
        status="failed",
        taken=0,
        repeats=0,
        remark="forbidden: Its sender's rights have changed. Upload it again.",
    )


class Migration(migrations.Migration):
    dependencies = [
        ("core", "0001_initial"),
        ("gateway", "0002_credentials_end_with_their_grounds"),
    ]

    operations = [migrations.RunPython(end_groundless, migrations.RunPython.noop)]
