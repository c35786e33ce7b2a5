"""Steering: send a kind or take an action because the run has not yet done so."""

from collections import Counter

from core.actors import APPLICANT, CSD, replay_actor
from core.refusals import Refusal
from depository.models import User
from depository.requests import actions
from depository.requests.kinds import KINDS
from depository.requests.loading import load
from tests.simulation import reach
from tests.simulation.episodes import EPISODES
from tests.simulation.recipes import Recipes

UNWILLING = ("cancel", "reject", "revoke", "decline", "discard", "refuse_retry")
# How many other actions may be taken on the way to the one that is wanted.
DETOURS = 3


class Errands:
    def __init__(self, simulator):
        self.simulator, self.market, self.rows = simulator, simulator.market, simulator.rows
        self.recipes, self.tries, self.refusals = Recipes(self.rows), Counter(), {}
        scripted = {aim for aims in EPISODES.values() for aim in aims}
        self.aims = sorted({*reach.steps(), "discard"} - scripted)

    def run(self):
        if not (aims := [aim for aim in self.aims if aim not in self.market.reached]):
            return
        # Actions come first, since each sends its kind on the way.
        self.rows.random.shuffle(aims)
        aim = min(aims, key=lambda aim: (self.tries[aim], "." not in aim))
        self.tries[aim] += 1
        try:
            self.pursue(aim)
        except Refusal as refusal:
            self.refusals[aim] = str(refusal)

    def pursue(self, aim):
        if aim == "discard":
            clerk = self.simulator.person_of(CSD)
            row = self.market.send("rates", by=clerk, currency="USD", rate=30)
            self.market.do(row.reference, "discard", by=clerk)
            return
        name, _, wanted = aim.partition(".")
        if KINDS[name].internal and hasattr(self.recipes, name):
            getattr(self.recipes, name)(wanted)
        open_rows = self.rows.requests().filter(kind=name)
        row = open_rows.last() if KINDS[name].internal else self.send(KINDS[name], wanted)
        taken = set()
        for _ in range(DETOURS + 1):
            if not row or aim in self.market.reached:
                return
            offers = [
                (action, party)
                for party in sorted({*row.parties, CSD} - {APPLICANT})
                for action in actions.available_actions(self.market.act(party), load(row))
            ]
            direct = [one for one in offers if one[0].name == wanted]
            detours = [one for one in offers if one[0].name not in (*UNWILLING, *taken)]
            if not (direct or detours):
                self.refusals[aim] = f"It was not on offer when {row.status}."
                return
            action, party = self.rows.pick(direct or detours)
            taken.add(action.name)
            row = self.take(row, action, party)

    def send(self, kind, wanted):
        recipe = getattr(self.recipes, kind.name, None)
        for attempts_left in reversed(range(2 if recipe else 6)):
            if recipe:
                texts = self.rows.made_up(kind.inputs, optional=0) | recipe(wanted)
            else:
                texts = self.rows.likely(kind)
            try:
                party = texts.pop("by", None) or self.simulator.usual_sender(kind, texts)
                # A rehearsing sender would skip paperwork, such as a receiver's consent.
                actor = self.simulator.person_of(party)
                return self.countersigned(self.market.send(kind.name, by=actor, **texts))
            except Refusal:
                if not attempts_left:
                    raise
        return None

    def take(self, row, action, party):
        if action.name == "approve":
            self.market.attach_what_is_needed(row)
        values = self.rows.made_up(action.takes.values(), optional=0)
        values |= self.recipes.values(row.kind, action.name)
        is_own_entry = row.sender == party == CSD
        actor = replay_actor(party) if is_own_entry else self.simulator.person_of(party)
        return self.countersigned(self.market.do(row.reference, action.name, by=actor, **values))

    def countersigned(self, row):
        for party, first in list(row.pending_approvals.values_list("party", "entered_by")):
            colleagues = User.objects.filter(
                participant=None if party == CSD else party,
                role__in=("supervisor", "authoriser"),
                is_active=True,
            )
            second = colleagues.exclude(pk=first).order_by("pk").first()
            row = self.market.do(row.reference, "countersign", by=second.actor if second else party)
        return row
