"""What awaited a signature in an earlier release can still be signed."""

import pytest
from django.apps import apps
from django.core.files.base import ContentFile
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from core.acts import write_transaction
from core.messages import format_value
from depository.models import Request
from gateway.models import Upload
from gateway.models.uploads import PreviewedRow
from gateway.uploads import uploads
from tests import factories as rows
from tests.market import SHARE, as_csv

OLD_DIGEST = "0" * 64


def test_a_previewed_file_is_previewed_again_or_held_to_its_rows(market):
    first, files = market.person("operator"), []
    for party in "AB":
        content = ContentFile(f"{as_csv([rows.CashRow(participant=party)])}\n".encode())
        files.append(uploads.receive(first, market.now, "cash_credits", "f.csv", content, "web"))
    uploads.accept(first, market.now, files[1], good_rows_only=False)
    with write_transaction():
        Upload.objects.update(totals={"KZT": 10_00, SHARE: 3}, changes=None)
        PreviewedRow.objects.update(digest=OLD_DIGEST)
        migration = MigrationExecutor(connection).loader.get_migration("gateway", "0018_dry_runs")
        migration.operations[-1].code(apps, None)
    [totals] = Upload.objects.get(pk=files[1].pk).shown_totals()
    assert [[*map(format_value, row)] for row in totals.rows] == [["KZT", "10.00"], [SHARE, "3"]]
    signature = Request.objects.get(kind="file_signatures")
    market.do(signature.reference, "countersign", by=market.person("operator"))
    uploads.process_waiting()
    assert (market.cash("A"), market.cash("B")) == (0, 10)
    again = uploads.accept(first, market.now, files[0], good_rows_only=False)
    assert again.status == "unsigned" and again.shown_changes()


@pytest.mark.parametrize("good_rows_only", [False, True])
def test_a_file_of_the_first_release_has_no_previewed_rows_and_is_imported(market, good_rows_only):
    first, content = (
        market.person("operator"),
        ContentFile(f"{as_csv([rows.CashRow()])}\n".encode()),
    )
    upload = uploads.receive(first, market.now, "cash_credits", "f.csv", content, "web")
    uploads.accept(first, market.now, upload, good_rows_only=good_rows_only)
    with write_transaction():
        Upload.objects.update(totals=None, changes=None)
        PreviewedRow.objects.all().delete()
    signature = Request.objects.get(kind="file_signatures")
    market.do(signature.reference, "countersign", by=market.person("operator"))
    uploads.process_waiting()
    assert market.cash("A") == 10
