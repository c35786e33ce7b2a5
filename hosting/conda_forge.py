"""Install conda-forge's builds of PostgreSQL and Valkey, for a machine that has none of its own."""

import asyncio
import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from hosting import home

POSTGRES_VERSION = 18
PACKAGES = (f"postgresql={POSTGRES_VERSION}", "valkey-server")
# Written last, so that an installation that was cut off is never used.
COMPLETE = "complete"
# A firewall may drop packets without an answer.
SOLVE_SECONDS, DOWNLOAD_SECONDS = 60, 900


class Unavailable(Exception):
    """The builds are not here and cannot be fetched. The text says why."""


def prefix() -> Path:
    """One for each user, whatever the data folder. The programs cannot be moved from it."""
    if os.geteuid() == 0:
        parent = home.SYSTEM_FOLDER
    elif os.access(Path.home(), os.W_OK):
        parent = Path.home() / home.USER_FOLDER
    else:
        parent = home.folder().parent
    return parent / f"servers-{POSTGRES_VERSION}"


def installed() -> Path | None:
    """The folder of the programs, if they are here already."""
    return prefix() / "bin" if (prefix() / COMPLETE).exists() else None


def ensure_installed() -> Path:
    """The folder of the programs, which are downloaded on first use."""
    if programs := installed():
        return programs
    if os.environ.get("DATABASE_URL") and os.environ.get("REDIS_URL"):
        raise Unavailable("Nothing is downloaded while DATABASE_URL and REDIS_URL are set.")
    try:
        home.make_passable(prefix().parent)
        with prefix().with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # Several commands may start at once.
            if not installed():
                _install_in_subprocess()
    except OSError as error:
        raise Unavailable(f"conda-forge's builds cannot be installed: {error}.") from None
    return prefix() / "bin"


def _install_in_subprocess() -> None:
    """Rattler's threads stay out of this process, and `nobody` can read what it writes."""
    print(f"Installing PostgreSQL and Valkey into {prefix()} (once)...", file=sys.stderr)
    shutil.rmtree(prefix(), ignore_errors=True)
    command = [sys.executable, "-m", __name__, str(prefix())]
    if subprocess.run(command, cwd=home.PACKAGE.parent, umask=0o022).returncode:
        raise Unavailable("conda-forge's builds could not be downloaded.")
    (prefix() / COMPLETE).touch()


async def _install(target: Path, cache: Path) -> None:
    from rattler import Gateway, VirtualPackage, install, solve

    gateway, machine = Gateway(cache_dir=cache), VirtualPackage.detect()
    solving = solve(["conda-forge"], PACKAGES, gateway, virtual_packages=machine)
    records = await asyncio.wait_for(solving, SOLVE_SECONDS)
    megabytes = sum(record.size or 0 for record in records) // 10**6
    print(f"Downloading {len(records)} packages from conda-forge, {megabytes} MB.", file=sys.stderr)
    await asyncio.wait_for(install(records, target, cache, show_progress=True), DOWNLOAD_SECONDS)


def main() -> None:
    target = Path(sys.argv[1])
    try:
        with tempfile.TemporaryDirectory(dir=target.parent) as cache:
            asyncio.run(_install(target, Path(cache)))
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:  # Rattler's errors have no base class of their own.
        sys.exit(f"conda-forge: {str(error) or 'no answer in time'}")


if __name__ == "__main__":
    main()
