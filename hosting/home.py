"""The data folder (QOIMA_HOME), its secret key, and Qoima's mode: live, demo or scratch."""

import fcntl
import os
import secrets
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
IS_CHECKOUT = (PACKAGE.parent / "manage.py").exists()
# A wheel carries the templates, static files and translations inside this package.
ASSETS = PACKAGE.parent if IS_CHECKOUT else PACKAGE

USER_FOLDER = ".local/share/qoima"
# PostgreSQL refuses to run as root, so root runs it as `nobody`, who can enter this folder.
SYSTEM_FOLDER = Path("/var/lib/qoima")

LIVE, DEMO, SCRATCH = "live", "demo", "scratch"


def mode() -> str:
    return os.environ.get("QOIMA_MODE", LIVE)


def folder(of_mode: str = "") -> Path:
    default = ASSETS / "var" if IS_CHECKOUT else Path.home() / USER_FOLDER
    return Path(os.environ.get("QOIMA_HOME") or default).resolve() / (of_mode or mode())


def ensure_folder() -> Path:
    """The mode's folder, which only its owner may list."""
    make_passable(folder().parent)
    return make_passable(folder())


def make_passable(path: Path) -> Path:
    """Create a folder that `nobody` may pass through, but not list."""
    if not path.exists():
        path.mkdir(parents=True, exist_ok=True)
        path.chmod(0o711)
    return path


def server_can_enter(path: Path) -> bool:
    """Whether the user that PostgreSQL runs as can reach this path."""
    return os.geteuid() != 0 or all(part.stat().st_mode & 0o001 for part in (path, *path.parents))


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
