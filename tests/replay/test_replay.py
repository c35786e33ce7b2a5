import csv
import shutil
import subprocess
import sys
from collections import Counter
from datetime import datetime
from decimal import Decimal, InvalidOperation

import pytest

from core.clock import ASTANA
from replay.runner import Replay
from replay.sources import ReplayInputError
from tests.market import ROOT

EXAMPLES = ROOT / "examples"


def rows(path, columns):
    def plain(cell):
        try:
            return Decimal(cell)
        except InvalidOperation:
            return cell

    with path.open(encoding="utf-8") as file:
        return Counter(
            tuple(plain(row[column]) for column in columns) for row in csv.DictReader(file)
        )


def check(folder, expected, out):
    until = datetime.strptime(expected.name, "%Y-%m-%dT%H%M").replace(tzinfo=ASTANA)
    replay = Replay(folder, until, warn=pytest.fail)
    replay.write_reports(out, replay.run())
    assert (expected / "refusals.csv").exists() or not replay.refusals
    for report in expected.iterdir():
        columns = report.read_text().splitlines()[0].split(",")
        assert rows(out / report.name, columns) == rows(report, columns), report.name


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted(path.name for path in EXAMPLES.glob("[0-9]*")))
def test_an_example_gives_its_last_expected_reports(db, tmp_path, example):
    check(EXAMPLES / example, max((EXAMPLES / example / "expected").iterdir()), tmp_path)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLES / "01-ordinary-day", tmp_path / "in put")


def test_a_folder_as_a_russian_excel_saves_it_replays_the_same(db, folder, tmp_path):
    for path in folder.glob("*.csv"):
        text = path.read_text().replace(",", ";").replace(".", ",").replace("Broker", "Брокер")
        for day in ("19", "20", "26"):
            text = text.replace(f"2026-03-{day}", f"{day}.03.2026")
        path.write_bytes(
            text.replace("110000", "110 000,00").replace("\n", "\r\n").encode("cp1251")
        )
    check(folder, folder / "expected/2026-03-26T1800", tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "accounts.csv",
            "account,participant,type\nA-H,Z,house",
            "accounts.csv, line 2: participant",
        ),
        ("trades.csv", "at,reference,isin\n", "trades.csv: Line 1: .* quantity"),
        ("parameters.csv", "name,value\nevent_cap,lots", "parameters.csv, line 2: value"),
    ],
)
def test_an_unreadable_file_or_a_refused_set_up_row_stops_the_replay(
    db, folder, name, text, message
):
    (folder / name).write_text(text)
    with pytest.raises(ReplayInputError, match=message):
        Replay(folder, None, print).run()


@pytest.mark.slow
def test_the_command_warns_of_strangers_and_exits_2_on_what_it_cannot_read(folder, tmp_path):
    def replay():
        command = [sys.executable, ROOT / "manage.py", "replay", folder, "--out", tmp_path / "out"]
        return subprocess.run(
            [*command, "--until", "2026-03-19 13:00"], capture_output=True, text=True
        )

    (folder / "tardes.csv").write_text("")
    done = replay()
    assert (done.returncode, "tardes.csv is no known kind" in done.stderr) == (0, True)
    assert len(list((tmp_path / "out").iterdir())) == 12
    (folder / "trades.csv").write_bytes(b"\x89PNG\0\0\xff")
    assert replay().returncode == 2
