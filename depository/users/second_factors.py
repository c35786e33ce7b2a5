"""Authenticator apps and recovery codes, stored so that a stolen backup yields neither."""

import hashlib
import secrets
from base64 import b64encode

from django_otp.models import Device
from django_otp.plugins.otp_static.models import StaticDevice

from core.acts import write_transaction
from depository.models import User
from depository.models.users import AuthenticatorApp

RECOVERY_CODES = 8
APP_CODE_DIGITS = 6


def new_app(user: User) -> AuthenticatorApp:
    app = AuthenticatorApp(user=user, name="app", confirmed=False)
    app.key = app.encrypted(secrets.token_bytes(20))
    app.save()
    return app


def new_recovery_codes(user: User) -> list[str]:
    codes = [secrets.token_hex(6) for _number in range(RECOVERY_CODES)]
    device = StaticDevice.objects.create(user=user, name="recovery")
    for code in codes:
        device.token_set.create(token=digest_of(code, user.pk))
    return codes


def digest_of(recovery_code: str, user_id: int) -> str:
    """A slow hash that fits the token column. It needs no key, so the codes survive a lost key."""
    code, salt = recovery_code.encode(errors="replace"), f"qoima.recovery.{user_id}".encode()
    return b64encode(hashlib.scrypt(code, salt=salt, n=2**12, r=8, p=1, dklen=12)).decode()


def verify_code(user: User, code: str) -> Device | None:
    """A code is tried only on its own type of device, so it does not count as a failure of the
    other.
    """
    is_apps = len(code) <= APP_CODE_DIGITS
    sort, token = (AuthenticatorApp, code) if is_apps else (StaticDevice, digest_of(code, user.pk))
    devices = sort.objects.devices_for_user(user, confirmed=True)
    return next((one for one in devices if one.verify_token(token)), None)


def undecryptable_apps(**terms: object) -> list[AuthenticatorApp]:
    """The apps whose seeds were encrypted with a key that this host lacks."""
    apps = AuthenticatorApp.objects.filter(confirmed=True, user__is_active=True, **terms)
    return [app for app in apps if not app.bin_key]


def reencrypt_seeds() -> None:
    """Encrypt with the current key the seeds that are stored in clear or under the former key."""
    for app in AuthenticatorApp.objects.all():
        if (seed := app.bin_key) and app.key != (key := app.encrypted(seed)):
            with write_transaction():
                AuthenticatorApp.objects.filter(pk=app.pk, key=app.key).update(key=key)
