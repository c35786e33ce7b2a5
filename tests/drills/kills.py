"""Kill at seeded random points, over and over: python -m tests.drills.kills [--kills N]

A process runs a scenario, and is struck before some statement, or on either side of a commit. The
next one sends again what was not acknowledged. The reports must end as those of an undisturbed run.
"""

import logging
import os
import signal
import time
from argparse import ArgumentParser
from collections import Counter
from contextlib import suppress
from functools import partial
from itertools import cycle
from multiprocessing import get_context
from pathlib import Path
from random import Random
from unittest.mock import patch

from django.db import DatabaseError, InterfaceError, connection

from benchmarks import books
from core.actors import replay_actor
from core.acts import Act
from core.calendar import Time
from core.database import execute
from core.models import AuditRecord, load_calendar
from gateway.files.writing import plain
from gateway.reports import REPORTS
from operations.audit import full_audit
from operations.timetable import scheduler
from replay.runner import Replay
from replay.submission import submit_source_rows
from settlement import staged_cycles
from tests.conftest import copy_of
from tests.running import ROOT, wait_for

# What is struck, and how often. A backend that is killed takes the whole server through recovery.
VICTIMS = {"the process": 14, "its connection": 5, "PostgreSQL": 1}
LIFE_IN_STATEMENTS = 100
FORKS = get_context("fork")


def script(folder):
    """Sets the register up, and returns the rest as deeds, with the moment at which they end."""
    replay = Replay(folder, None, bool)
    rows = sorted(
        ((source, row) for source in replay.folder.timed for row in source.rows),
        key=lambda pair: pair[1].at,
    )
    start = rows[0][1].at.replace(hour=0, minute=0, second=0)
    replay._set_up(start, bool)
    scheduler.next_step(start)
    end = load_calendar().at(rows[-1][1].at.date(), Time.CLOSE)

    def advance(moment):
        return partial(scheduler.run_due, lambda: moment, is_replay=True)

    deeds = []
    for source, row in rows:
        deeds += [advance(row.at), partial(submit_source_rows, source, [row], bool)]
    return [*deeds, advance(end)], end


def outcome(end):
    assert full_audit.faults() == []
    act = Act.of(replay_actor(), end)
    return {
        name: [
            [
                plain(cell)
                for column, cell in zip(one.columns, row, strict=True)
                if column != "seconds"
            ]
            for row in one.rows(act)
        ]
        for name, one in REPORTS.items()
    }


def live(deeds, done, life, victim, struck):
    def point():
        nonlocal life
        if (life := life - 1) == 0:
            struck.value = 1
            backend = connection.connection.info.backend_pid
            os.kill(
                os.getpid() if victim == "the process" else backend,
                signal.SIGTERM if victim == "its connection" else signal.SIGKILL,
            )

    def statement(run, *arguments):
        point()
        return run(*arguments)

    def commit(real=connection.commit):
        point()
        real()
        point()

    logging.disable()
    connection.commit = commit
    with suppress(DatabaseError, InterfaceError), connection.execute_wrapper(statement):
        while done.value < len(deeds):
            deeds[done.value]()
            done.value += 1


def is_alone():
    """Once the server is back, and the last life's locks have gone."""
    try:
        others = "SELECT count(*) - 1 FROM pg_stat_activity WHERE backend_type = 'client backend'"
        return execute(others) == [(0,)]
    except DatabaseError:
        connection.close()


def survive(deeds, chance, kills, most):
    done, records, patience = FORKS.RawValue("i"), 0, 1
    while done.value < len(deeds):
        [victim] = chance.choices(list(VICTIMS), VICTIMS.values())
        life = chance.randint(1, patience * LIFE_IN_STATEMENTS) if kills.total() < most else -1
        connection.close()
        struck = FORKS.RawValue("i")
        (child := FORKS.Process(target=live, args=(deeds, done, life, victim, struck))).start()
        child.join()
        assert child.exitcode in (0, -signal.SIGKILL), "it failed by itself"
        assert struck.value or done.value == len(deeds), "it met an error that nobody caused"
        kills[victim] += struck.value
        time.sleep(0.2 * (victim == "PostgreSQL"))  # For the server to notice.
        wait_for(is_alone)
        before, records = records, AuditRecord.objects.count()
        patience = 1 if records > before else patience + 1


def run(folder, carry_out):
    with copy_of(connection.settings_dict["NAME"]) as name:
        connection.settings_dict["NAME"] = name
        deeds, end = script(folder)
        carry_out(deeds)
        return outcome(end)


def main():
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", help="default: those in examples/")
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    folders = options.folders or sorted(one.parent for one in ROOT.glob("examples/*/accounts.csv"))
    chance, kills, wanted = Random(options.seed), Counter(), {}
    with books.empty():
        for turn, folder in enumerate(cycle(folders)):
            if folder not in wanted:
                wanted[folder] = run(folder, lambda deeds: [deed() for deed in deeds])
            # Every other time, cycles write ahead of the lock as large ones do.
            with patch.object(
                staged_cycles, "STAGE_FROM", 1 if turn % 2 else staged_cycles.STAGE_FROM
            ):
                found = run(
                    folder, partial(survive, chance=chance, kills=kills, most=options.kills)
                )
            for name, rows in wanted[folder].items():
                assert found[name] == rows, f"{folder.name}, {name}:\n{found[name]}\n{rows}"
            print(
                f"{folder.name}: the same reports, after {kills.total()} kills in all", flush=True
            )
            if kills.total() >= options.kills:
                break
    print("Struck:", ", ".join(f"{victim} {count} times" for victim, count in kills.items()))


if __name__ == "__main__":
    main()
