"""Checks that this host has the right Django secret key and SFTP host key.

Backups leave both keys out, so that a stolen dump cannot be used to pose as the depository. The
database keeps a fingerprint of each, against which a new host compares its own.
"""

import hashlib
import logging
from pathlib import Path

from django.conf import settings

from depository.users import second_factors
from operations.models import KeyFingerprint

log = logging.getLogger(__name__)

SECRET, SFTP_HOST = "secret_key", "sftp_host_key"
VARIABLES = {SECRET: "QOIMA_SECRET_KEY", SFTP_HOST: "QOIMA_SFTP_HOST_KEY"}
EFFECT_IF_MISSING = {
    SECRET: "no authenticator app's code is accepted, and invitations and reset links are void",
    SFTP_HOST: "every SFTP client warns that the server has changed",
}


def host_key_path() -> Path:
    return Path(settings.SFTP_HOST_KEY or Path(settings.HOME) / SFTP_HOST)


def record_fingerprint(name: str) -> None:
    """Record this host's key as the one in use."""
    if ours := _fingerprint(name):
        known, _is_new = KeyFingerprint.objects.get_or_create(
            name=name, defaults={"fingerprint": ours}
        )
        if known.fingerprint != ours:
            log.warning("This host's %s is not the one last used. All hosts need the same.", name)
            KeyFingerprint.objects.filter(name=name).update(fingerprint=ours)


def backup_notes() -> list[str]:
    """Notes on the keys, for the operator who makes or restores a backup."""
    known, lines = dict(KeyFingerprint.objects.values_list("name", "fingerprint")), []
    for name, variable in VARIABLES.items():
        line = (
            f"A backup holds no {name}. It comes from {variable}, or that file in the data folder."
        )
        if name in known and known[name] == _fingerprint(name):
            line += f" This host has the one last used ({known[name]})."
        elif name in known:
            line += f" This host lacks it ({known[name]}). Without it, {EFFECT_IF_MISSING[name]}."
        lines.append(line)
    if apps := second_factors.undecryptable_apps():
        lines.append(
            f"Authenticator apps that this host cannot read: {len(apps)}. Give it the {SECRET} "
            "that they were set up with. Until then their users need recovery codes."
        )
    return lines


def _fingerprint(name: str) -> str:
    try:
        key = settings.SECRET_KEY.encode() if name == SECRET else host_key_path().read_bytes()
    except OSError:
        return ""
    return hashlib.scrypt(key.strip(), salt=name.encode(), n=2**14, r=8, p=1, dklen=6).hex()
