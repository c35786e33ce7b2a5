"""Files that a release had signed, or had begun to import, when it was upgraded."""

import pytest
from django.core.files.base import ContentFile

from core.acts import write_transaction
from core.refusals import Busy
from depository.models import Participant, Request
from depository.requests import time_slices
from gateway.files.tables import read_table
from gateway.models import Upload
from gateway.uploads import file_kinds, row_records, uploads
from tests.gateway.test_files import sign, upload
from tests.market import DOLLAR, SHARE

FILES = {
    "lodgements": ("reference,account,isin,quantity", "L{},A-H,{},6"),
    "trades": ("reference,seller_account,buyer_account,isin,quantity,price", "T{},A-H,B-H,{},6,9"),
}


def add_one_part(file, *part, add=row_records.add):
    if file.taken_to_line:
        raise Busy("Later")
    add(file, *part)


def read_leniently(content, *args, **kwargs):
    return read_table(content.replace(b",memo", b""), *args, **kwargs)


@pytest.mark.parametrize(("kind", "spoilt"), [("trades", 0), ("lodgements", 0), ("lodgements", 1)])
def test_an_imported_row_is_not_refused_by_a_stricter_reader(market, monkeypatch, kind, spoilt):
    header, row = FILES[kind]
    rows = [row.format(n, SHARE) + ",x,y" * (n < spoilt) for n in range(60)]
    content = ContentFile("\n".join([f"{header},memo", *rows, ""]).encode())
    sender = market.person("operator") if kind == "trades" else market.person("submitter", "A")
    with monkeypatch.context() as release:
        release.setattr(row_records, "add", add_one_part)
        release.setattr(time_slices, "PART_SECONDS", 0)
        release.setattr(file_kinds, "read_table", read_leniently)
        file = uploads.receive(sender, market.now, kind, "a.csv", content, "api")
        if kind == "trades":
            sign(market, "supervisor")
    uploads.process(file)
    assert (file.status, file.taken, file.refused) == ("done", 50, 10)
    refused_lines = sorted(file.faults.values_list("line", flat=True))
    assert refused_lines == [2] * spoilt + [*range(52 + spoilt, 62)]


@pytest.mark.parametrize(("end", "status", "cash"), [(",", "done", 30), ("", "checked", 0)])
def test_a_stricter_reader_lets_in_all_of_a_signed_file_or_none(
    market, monkeypatch, end, status, cash
):
    sender = market.person("operator")
    text = f"reference,participant,currency,amount,memo\nM1,A,KZT,10,\nM2,A,KZT,20{end}\n"
    with monkeypatch.context() as release:
        release.setattr(file_kinds, "read_table", read_leniently)
        file = upload(market, sender, "cash_credits", text)
        uploads.accept(sender, market.now, file, good_rows_only=False)
    Upload.objects.update(changes=None)  # As a release left it.
    sign(market, "supervisor")
    file.refresh_from_db()
    assert (file.status, market.cash("A")) == (status, cash)


@pytest.mark.parametrize(("short_row", "status", "taken"), [(5, "done", 110), (105, "failed", 100)])
def test_a_half_imported_whole_file_stops_if_its_rest_is_unreadable(
    market, monkeypatch, short_row, status, taken
):
    rows = [f"L{n},A-H,{SHARE},6" + "," * (n != short_row) for n in range(110)]
    text = "\n".join(["reference,account,isin,quantity,memo", *rows, ""])
    sender = market.person("submitter", "A")
    with monkeypatch.context() as release:
        release.setattr(row_records, "add", add_one_part)
        release.setattr(time_slices, "PART_SECONDS", 0)
        release.setattr(file_kinds, "read_table", read_leniently)
        file = upload(market, sender, "lodgements", text)
        uploads.accept(sender, market.now, file, good_rows_only=False)
    Upload.objects.update(changes=None)  # As a release left it.
    uploads.process(file)
    assert (file.status, Request.objects.filter(kind="lodgements").count()) == (status, taken)


@pytest.mark.parametrize("kind", ["transfers", "prices"])
def test_a_signed_row_is_refused_once_its_security_is_split(market, kind):
    text = f"isin,last\n{SHARE},10\n{DOLLAR},10\n"
    sender, signer = market.person("operator"), market.person("supervisor")
    if kind == "transfers":
        text = "reference,from_account,to_account,isin,quantity\n"
        text += f"F1,A-H,B-H,{SHARE},6\nF2,A-H,B-H,{DOLLAR},6\n"
        sender, signer = market.person("submitter", "A"), market.person("authoriser", "A")
        with write_transaction():
            Participant.objects.update(four_eyes=True)
    ratio = {"new_units": 1, "old_units": 2}
    market.granted("reorganisations", isin=SHARE, record_date="2026-04-06", **ratio)
    file = upload(market.at("04-07 08:00"), sender, kind, text)
    uploads.accept(sender, market.now, file, good_rows_only=True)
    Upload.objects.update(changes=None)  # As a release left it.
    signature = Request.objects.get(kind="file_signatures")
    market.at("10:00").do(signature.reference, "countersign", by=signer)
    uploads.process(file)
    assert (file.taken, [*file.faults.values_list("line", "code")]) == (1, [(2, "not_allowed")])
