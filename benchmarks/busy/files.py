"""Time the import of large uploaded files, against django-hordak's transfers."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from django.core.files.base import ContentFile
from django.test import override_settings

from benchmarks import books, speed
from benchmarks.busy import brokers
from core import site
from core.actors import Actor
from gateway.files.limits import MAX_REQUEST_ROWS
from gateway.models import Upload
from gateway.uploads import uploads
from operations.timetable import scheduler


@contextmanager
def afternoon() -> Iterator[None]:
    """New books with the three brokers, after the day's main cycle."""
    with (
        books.empty(),
        override_settings(DEMO=True),  # Only a demo's clock can be set.
    ):
        site.set_demo_clock(brokers.AFTERNOON)
        brokers.register()
        scheduler.run_due(site.now, is_replay=True)
        yield


def measure(scale: float, seed: int) -> Iterator[str]:
    count = max(1, round(MAX_REQUEST_ROWS * scale))
    theirs = speed.hordak_transfers_a_second(max(50, round(speed.HORDAK_TRANSFERS * scale)))
    yield f"django-hordak: {theirs:,.0f} transfers a second"
    with afternoon():
        seller, buyer = brokers.person(brokers.SELLER), brokers.person(brokers.BUYER)
        for label, kind, sender, row in (
            ("Transfers", "transfers", seller, brokers.transfer),
            ("Instructions that wait", "instructions", seller, brokers.delivery),
            ("Instructions that match and settle", "instructions", buyer, brokers.receipt),
            ("Repos", "repos", brokers.exchange(), brokers.repo),
        ):
            checking, taking = upload(sender, kind, brokers.file_of(row, count, seed), count)
            yield (
                f"{label}: {count:,} rows previewed in {checking:.1f} s "
                f"and taken in {taking:.1f} s; {count / taking / theirs:.1f} times as fast, "
                f"or {count / (checking + taking) / theirs:.1f} with the preview"
            )


def upload(sender: Actor, kind: str, content: bytes, count: int) -> tuple[float, float]:
    started = time.perf_counter()
    file = uploads.receive(sender, site.now(), kind, "a.csv", ContentFile(content), uploads.WEB)
    _work_until(file, Upload.CHECKED)
    checked = time.perf_counter()
    uploads.accept(sender, site.now(), file, good_rows_only=True)
    _work_until(file, Upload.DONE)
    taken = time.perf_counter()
    if file.taken != count:
        first = file.faults.values_list("message", flat=True).first()
        raise SystemExit(f"Only {file.taken} {kind} were taken: {first}")
    return checked - started, taken - checked


def _work_until(upload: Upload, status: str) -> None:
    uploads.process_waiting()
    upload.refresh_from_db()
    if upload.status != status:
        raise SystemExit(f"The file of {upload.kind} is {upload.status}. {upload.remark}")
