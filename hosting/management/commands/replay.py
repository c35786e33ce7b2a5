"""The `replay` command: run market days from a folder of files, and write reports."""

from argparse import ArgumentParser
from datetime import datetime
from pathlib import Path

from django.core.management.base import BaseCommand, CommandError
from tqdm import tqdm

from core.calendar import Calendar, Time
from core.parsing import parse_datetime
from core.refusals import Refusal
from hosting import databases
from replay.runner import Replay
from replay.sources import ReplayInputError


class Command(BaseCommand):
    help = "Rehearse market days from a folder of files in a scratch database, and write reports."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("folder", type=Path)
        parser.add_argument("--out", type=Path, required=True, help="the folder for the reports")
        parser.add_argument("--until", help='such as "2026-04-08 18:00"; default: the last close')

    def handle(
        self, *args: str, folder: Path, out: Path, until: str | None, **options: object
    ) -> None:
        try:
            if out.resolve() == folder.resolve():
                raise ReplayInputError(
                    "--out must be another folder: the reports would replace the inputs."
                )
            replay = Replay(
                folder, _moment(until), lambda text: self.stderr.write(f"Warning: {text}")
            )
            out.mkdir(parents=True, exist_ok=True)
            with (
                databases.connect_for_mode(),
                tqdm(total=replay.row_count, unit=" rows", delay=2, leave=False) as bar,
            ):
                stopped_at = replay.run(bar.update)
                replay.write_reports(out, stopped_at)
        except (ReplayInputError, OSError) as error:
            raise CommandError(error, returncode=2) from None
        self.stdout.write(
            f"Replayed to {stopped_at:%Y-%m-%d %H:%M}. Rows refused: {len(replay.refusals)}. "
            f"The reports are in {out}."
        )


def _moment(text: str | None) -> datetime | None:
    if not text:
        return None
    try:
        moment = parse_datetime(text.strip())
    except Refusal as refusal:
        raise ReplayInputError(f"--until: {refusal}") from None
    return moment if ":" in text else Calendar().at(moment.date(), Time.CLOSE)
