"""Issues, checks and revokes API tokens and SFTP keys."""

import hashlib
import secrets
from dataclasses import replace
from datetime import datetime, timedelta

from django.db.models import QuerySet

from core.actors import CSD, Actor, Role
from core.acts import Act, operation
from core.clock import wall_clock
from core.messages import msg
from core.models import AuditRecord
from core.refusals import Duplicate, Forbidden, Invalid, Unknown
from depository.models import User
from depository.notifications.notices import notify
from depository.requests import permissions, submission
from gateway.kinds.signatures import ExchangeToken
from gateway.models import ApiToken, SftpKey

MAX_DAYS = 366
MIN_RSA_BITS = 2048
KEYS_ENDED = "keys:ended"
KEYS_RETURN_WITHIN = timedelta(days=31)


def issue_token(actor: Actor, at: datetime, name: str, days: int) -> str:
    """Returns the token, which is never shown again. Staff's tokens are for the exchange's feed."""
    secret = f"qoima_{secrets.token_urlsafe(32)}"
    with operation(actor, at, "issue_token") as act:
        if not 1 <= days <= MAX_DAYS:
            raise Invalid("The maximum is {limit}.", field="days", limit=MAX_DAYS)
        _require_keyholder(act)
        token = ApiToken.objects.create(
            name=name,
            digest=_digest(secret),
            user_id=actor.user_id or 0,
            is_exchange=actor.party == CSD,
            is_active=actor.party != CSD,
            expires_at=wall_clock() + timedelta(days=days),
        )
        act.audit(f"token:{token.pk}", msg("{text}", text=name))
        if token.is_exchange:
            submission.submit(
                actor, at, ExchangeToken, {"reference": f"TOKEN-{token.pk}", "token": str(token.pk)}
            )
    return secret


def token_for(secret: str) -> ApiToken | None:
    usable = ApiToken.objects.filter(
        is_active=True, revoked=False, expires_at__gt=wall_clock(), user__is_active=True
    )
    return usable.select_related("user").filter(digest=_digest(secret)).first()


def actor_of(token: ApiToken) -> Actor:
    actor = replace(token.user.actor, name=f"{token.user.username} (token {token.name})")
    return replace(actor, role=Role.EXCHANGE) if token.is_exchange else actor


def add_key(actor: Actor, at: datetime, name: str, public_key: str) -> None:
    import asyncssh  # Slow to import, and seldom needed here.

    with operation(actor, at, "add_key") as act:
        try:
            if "PRIVATE KEY" in public_key:
                raise Invalid(
                    "That is a private key. Keep it secret, and paste the .pub file.",
                    field="public_key",
                )
            key = asyncssh.import_public_key(public_key.strip().encode())
        except ValueError:
            raise Invalid(
                "Paste an OpenSSH public key, such as id_ed25519.pub.", field="public_key"
            ) from None
        algorithm, bits = key.get_algorithm(), getattr(key.pyca_key, "key_size", 0)
        if algorithm == "ssh-dss" or (algorithm == "ssh-rsa" and bits < MIN_RSA_BITS):
            raise Invalid(
                "That key is too weak. Use Ed25519, or RSA of 2048 bits or more.",
                field="public_key",
            )
        if SftpKey.objects.filter(fingerprint=key.get_fingerprint()).exists():
            raise Duplicate("That key is in use already.", field="public_key")
        if not _require_keyholder(act):
            raise Forbidden("SFTP is for participants.")
        stored = SftpKey.objects.create(
            name=name, fingerprint=key.get_fingerprint(), user_id=actor.user_id or 0
        )
        act.audit(f"key:{stored.pk}", msg("{text}", text=[name, stored.fingerprint]))


def managed_users(actor: Actor) -> QuerySet[User]:
    """The users whose tokens and keys the actor may see and revoke."""
    if actor.role == Role.SUPERVISOR:
        return User.objects.all()
    own = User.objects.filter(pk=actor.user_id or 0)
    return (
        User.objects.filter(participant=actor.party)
        if own.filter(is_administrator=True).exists()
        else own
    )


def revoke(actor: Actor, at: datetime, what: str, number: int) -> None:
    with operation(actor, at, "revoke", f"{what}:{number}") as act:
        owned = {"pk": number, "user__in": managed_users(actor)}
        if what == "token":
            count = ApiToken.objects.filter(**owned).update(revoked=True)
        else:
            count, _by_model = SftpKey.objects.filter(**owned).delete()
        if not count:
            raise Unknown("There is no such token or key.")
        act.audit(f"{what}:{number}")


def revoke_all(act: Act) -> tuple[int, int]:
    """Revoke every token and key after a recovery, notify their owners, and return both counts."""
    tokens, keys = ApiToken.objects.filter(revoked=False), SftpKey.objects.all()
    with_keys = set(keys.values_list("user__participant", flat=True))
    owners = with_keys | set(tokens.values_list("user__participant", flat=True))
    counts = tokens.update(revoked=True), keys.count()
    keys.delete()
    for party in sorted(filter(None, with_keys)):
        act.audit(KEYS_ENDED, msg("{text}", text=party))
    text = msg(
        "The database was restored to an earlier state, so all API tokens and SFTP keys are "
        "revoked. Create new ones under API and SFTP. Check your users too, since recent changes "
        "to them are lost."
    )
    notify(act, [party or CSD for party in owners], text)
    return counts


def parties_awaiting_keys(now: datetime) -> set[str]:
    """Participants whose SFTP keys a recovery revoked lately, and who will still want files."""
    ended = AuditRecord.trusted().filter(subject=KEYS_ENDED, at__gt=now - KEYS_RETURN_WITHIN)
    return {record.note.values["text"] for record in ended if record.note}


def _require_keyholder(act: Act) -> bool:
    """Check that the actor may hold credentials. Returns whether the actor is a participant's."""
    permissions.require_unchanged_rights(act.actor)
    if act.actor.party == CSD and act.actor.role != Role.SUPERVISOR:
        raise Forbidden("Only a supervisor can issue the exchange's token.")
    return act.actor.party != CSD


def _digest(secret: str) -> str:
    # A plain hash is enough: the secret is 256 random bits, not a password.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
