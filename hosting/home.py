"""Where Qoima keeps its files, and in which mode it runs."""

import fcntl
import os
import secrets
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
IS_CHECKOUT = (PACKAGE.parent / "manage.py").exists()
# A wheel carries the templates, static files and translations inside this package.
ASSETS = PACKAGE.parent if IS_CHECKOUT else PACKAGE

LIVE, DEMO, SCRATCH = "live", "demo", "scratch"


def mode() -> str:
    return os.environ.get("QOIMA_MODE", LIVE)


def folder(of_mode: str = "") -> Path:
    default = ASSETS / "var" if IS_CHECKOUT else Path.home() / ".local/share/qoima"
    return Path(os.environ.get("QOIMA_HOME") or default).resolve() / (of_mode or mode())


def ensure_folder() -> Path:
    """The mode's folder, which only its owner may list."""
    for path in (folder().parent, folder()):
        if not path.exists():
            path.mkdir(parents=True, exist_ok=True)
            path.chmod(0o711)  # For root, PostgreSQL runs as nobody and has to pass through.
    return folder()


def secret_key() -> str:
    """Generated on first use, and kept."""
    if mode() == SCRATCH:
        return secrets.token_urlsafe(50)
    descriptor = os.open(ensure_folder() / "secret_key", os.O_RDWR | os.O_CREAT, 0o600)
    with os.fdopen(descriptor, "r+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not (key := file.read()):
            file.write(key := secrets.token_urlsafe(50))
        return key
