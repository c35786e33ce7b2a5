"""Carries over the files that 0.1 kept on disk, and the inboxes that 0.1 and 0.2 shared."""

import hashlib
import re
import sys
import zlib
from pathlib import Path
from typing import Any

from django.conf import settings
from django.db import migrations
from django.db.models import TextField, Value
from django.db.models.functions import Concat
from django.utils import timezone

PIECE_BYTES = 2**20
# The SFTP server refuses a name of more bytes.
LONGEST_NAME = 255


def as_text(name: str) -> str:
    """Version 0.1 kept an SFTP client's file name as it came, even in another encoding."""
    text = re.sub("[\udc80-\udcff]", lambda byte: f"%{ord(byte[0]) & 0xFF:02X}", name).encode()
    if len(text) > LONGEST_NAME:
        text = b"-".join([text[:120], hashlib.sha256(text).hexdigest()[:16].encode(), text[-60:]])
    return text.decode(errors="ignore")


def copy_files(apps: Any, _schema_editor: object) -> None:
    """The originals stay, since this may be a scratch database that only verifies a backup."""
    if not apps.get_model("depository.Participant").objects.exists():
        return
    pieces, root = apps.get_model("gateway.FilePiece").objects, Path(settings.MEDIA_ROOT)
    for path in (*root.glob("uploads/**/*"), *root.glob("sftp/**/*")):
        name = {"folder": path.parent.relative_to(root).as_posix(), "name": as_text(path.name)}
        if path.is_file() and not pieces.filter(**name).exists():
            with path.open("rb") as file:
                place = 0
                while (piece := file.read(PIECE_BYTES)) or not place:
                    content = {"size": len(piece), "content": zlib.compress(piece, 1)}
                    pieces.create(**name, **content, place=place, written_at=timezone.now())
                    place += 1
    stored = pieces.values(path=Concat("folder", Value("/"), "name", output_field=TextField()))
    uploads = apps.get_model("gateway.Upload").objects.exclude(file="").values("file")
    if missing := uploads.difference(stored).count():
        print(
            f"Uploads whose file is missing: {missing}. Version 0.1 kept them in its data folder. "
            f"To have them, copy its files/ to {root}, and restore its backup again.",
            file=sys.stderr,
        )


def split_inboxes(apps: Any, _schema_editor: object) -> None:
    """A file goes to the only user who can have sent it, or else back to the outbox."""
    pieces = apps.get_model("gateway.FilePiece").objects
    keys = apps.get_model("gateway.SftpKey").objects
    shared = pieces.filter(folder__regex="^sftp/[^/]+/inbox$", place=0)
    for folder, name in list(shared.values_list("folder", "name")):
        participant = folder.split("/")[1]
        users = set(keys.filter(user__participant=participant).values_list("user", flat=True))
        place = f"{folder}/{users.pop()}" if len(users) == 1 else f"sftp/{participant}/outbox"
        pieces.filter(folder=place, name=name).delete()
        pieces.filter(folder=folder, name=name).update(folder=place)


class Migration(migrations.Migration):
    dependencies = [("gateway", "0025_move_models")]

    operations = [migrations.RunPython(copy_files), migrations.RunPython(split_inboxes)]
