"""A market that can be down, and that notes what is done in it."""

from collections import Counter
from datetime import timedelta

from depository.requests import pending_approvals
from depository.requests.kinds import DISCARDED, UNSIGNED
from depository.requests.loading import load
from operations.timetable import scheduler
from tests.market import Market
from tests.simulation import fails

# The auditor tells operations apart by their moments.
TICK = timedelta(microseconds=1)


class WatchedMarket(Market):
    def __init__(self):
        self.reached, self.begun, self.findings = Counter(), set(), []
        # Down from the first moment, and up again at the second.
        self.outage = None
        super().__init__()

    @property
    def is_down(self):
        return bool(self.outage) and self.outage[0] <= self.now

    def advance(self, moment):
        """Whether the depository is up at that moment."""
        if self.outage and self.outage[0] <= moment:
            start, end = self.outage
            if not self.is_down:
                self._run_until(start, is_replay=True)
            if moment < end:
                self.now = max(self.now, moment)
                return False
            self.outage = None
            self._run_until(end, is_replay=False)
        self._run_until(moment, is_replay=True)
        return True

    def _run_until(self, moment, is_replay):
        self.now = max(self.now + TICK, moment)
        if scheduler.run_due(lambda: self.now, is_replay=is_replay) and not is_replay:
            self.reached["an outage"] += 1

    def take(self, kind, rows, by="CSD"):
        self.now += TICK
        return super().take(kind, rows, by)

    def send(self, *arguments, **fields):
        self.now += TICK
        return self._note(super().send(*arguments, **fields))

    def do(self, reference, name, by="CSD", **values):
        self.now += TICK
        party = self._actor(by).party
        entered = _entered_action(self.row(reference), party)
        row = super().do(reference, name, by, **values)
        # A first signature alone has reached nothing.
        done = entered if name == "countersign" else name
        if name in ("countersign", "discard"):
            self.reached[name] += 1
        if done not in (None, "discard", _entered_action(row, party)):
            self.reached[f"{row.kind}.{done}"] += 1
        return self._note(row)

    def attach_what_is_needed(self, row):
        attached = set(row.attachments.values_list("document", flat=True))
        missing = [name for name in load(row).needed_documents() if name not in attached]
        self.now += TICK
        for name in missing:
            parties = load(row).parties_to(name)
            self.attach(row.reference, row.sender if row.sender in parties else min(parties), name)

    def _note(self, row):
        if row.status not in (UNSIGNED, DISCARDED) and row.pk not in self.begun:
            self.begun.add(row.pk)
            self.reached[row.kind] += 1
            if row.kind == "withdrawals":
                self.findings += fails.after_a_withdrawal(row.pk)
        self.reached[f"{row.kind} is {row.status}"] = 1
        return row


def _entered_action(row, party):
    approval = pending_approvals.find(row, party)
    return (approval and approval.action) or None
