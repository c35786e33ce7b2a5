from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest
from django.core.files.base import ContentFile
from django.db import connection

from gateway import storage
from gateway.models import Upload
from gateway.storage import files
from gateway.uploads import uploads
from tests.market import SHARE


@pytest.mark.parametrize("size", [0, 1, 99, 100, 101, 1234])
def test_a_file_comes_back_as_it_went_in_and_replaces_a_longer_one(db, monkeypatch, size):
    monkeypatch.setattr(storage, "PIECE_BYTES", 100)
    content = Random(size).randbytes(size)
    files.save("a/b", ContentFile(b"x" * 2000))
    files.save("a/b", ContentFile(content))
    assert (files.open("a/b").read(), files.size("a/b")) == (content, size)
    files.rename("a/b", "a/c")
    assert list(files.files_in("a")) == ["c"]
    with pytest.raises(FileNotFoundError):
        files.open("a/b")


def test_a_write_that_fails_halfway_leaves_the_earlier_file(db, monkeypatch):
    class Failing(ContentFile):
        def read(self, size):
            if self.tell():
                raise OSError
            return super().read(size)

    monkeypatch.setattr(storage, "PIECE_BYTES", 2)
    files.save("a/b", ContentFile(b"earlier"))
    with pytest.raises(OSError):
        files.save("a/b", Failing(b"later"))
    assert files.open("a/b").read() == b"earlier"


def test_an_upload_touches_no_folder_and_can_be_opened_twice(market, settings):
    content = f"reference,account,isin,quantity\nL1,A-H,{SHARE},5\n".encode()
    sender = market.person("submitter", "A")
    uploads.receive(sender, market.now, "lodgements", "l.csv", ContentFile(content), uploads.API)
    upload = Upload.objects.get(status=Upload.DONE)
    for _time in range(2):
        with upload.file.open("rb") as file:
            assert file.read() == content
    assert not settings.MEDIA_ROOT.exists()


def test_of_two_who_write_one_name_at_once_one_whole_file_stays(committing, monkeypatch):
    def write(letter):
        try:
            files.save("a/b", ContentFile(letter * 100))
        finally:
            connection.close()

    monkeypatch.setattr(storage, "PIECE_BYTES", 1)
    with ThreadPoolExecutor() as pool:
        list(pool.map(write, (b"x", b"y")))
    assert files.open("a/b").read() in (b"x" * 100, b"y" * 100)
