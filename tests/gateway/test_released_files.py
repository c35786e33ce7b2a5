"""The files that releases kept on disk or in shared inboxes are carried over by a migration."""

import os

import pytest

from core.parsing import parse_datetime
from gateway.models import SftpKey
from gateway.sftp.paths import MailboxPath
from gateway.storage import files
from tests.gateway import stored

pytestmark = pytest.mark.slow

AT = parse_datetime("2026-04-06 10:00")
ON_DISK = {
    "uploads/2026-04/kept": "rows" * 300_000,
    "sftp/A/outbox/notice.txt": "news",
    "sftp/A/inbox/sure.part": "",
    "sftp/B/inbox/unsure.part": "2",
    os.fsdecode("sftp/B/inbox/акт.part".encode("cp1251")): "3",
    os.fsdecode(f"sftp/C/inbox/{'я' * 100}.part".encode("cp1251")): "4",
    "bank/pain.xml": "order",
}


def fill(apps):
    def create(model, **values):
        return apps.get_model(model).objects.create(**values)

    for party, names in {"A": ["only"], "B": ["one", "other"]}.items():
        create("depository.Participant", code=party, roles=["member"])
        for name in names:
            user = create("depository.User", username=name, role="submitter", participant_id=party)
            create("gateway.SftpKey", user_id=user.pk, fingerprint=name)
    for name in ("kept", "lost"):
        create("gateway.Upload", file=f"uploads/2026-04/{name}", user_id=user.pk, received_at=AT)


def test_files_reach_the_database_and_their_only_possible_sender(upgrade, settings, capsys):
    for name, text in ON_DISK.items():
        (path := settings.MEDIA_ROOT / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    upgrade(fill)
    assert files.open("uploads/2026-04/kept").read().decode() == ON_DISK["uploads/2026-04/kept"]
    only = SftpKey.objects.get(user__username="only").user_id
    assert stored.texts_in(f"A/inbox/{only}") == {"sure.part": ""}
    assert stored.texts_in("A/outbox") == {"notice.txt": "news"}
    assert stored.texts_in("B/outbox") == {"unsure.part": "2", "%E0%EA%F2.part": "3"}
    [shortened] = stored.texts_in("C/outbox")
    assert MailboxPath.of("C", only, f"/outbox/{shortened}".encode()).open().read() == b"4"
    assert not files.exists("bank/pain.xml")
    assert "Uploads whose file is missing: 1." in capsys.readouterr().err
