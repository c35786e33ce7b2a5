"""Days of random business, with outages, episodes and errands among it."""

from datetime import timedelta
from random import Random

from core.actors import CSD, replay_actor
from core.acts import Act
from core.money import MAX_AMOUNT_MINOR, MAX_QUANTITY
from core.refusals import Refusal
from depository.models import User
from depository.requests import actions
from depository.requests.declarations import Sender
from depository.requests.field_input import read_request
from depository.requests.kinds import KINDS
from depository.requests.loading import load
from tests.factories import ProductRow
from tests.market import BOND, DOLLAR, SHARE
from tests.simulation import hostility
from tests.simulation.episodes import COUPON_TERMS, Programme
from tests.simulation.errands import UNWILLING, Errands
from tests.simulation.rows import COUPON_BOND, PARTIES, Rows

WEIGHTS = {
    "trades": 30,
    "cash_credits": 10,
    "repos": 14,
    "repo_orders": 6,
    "prices": 8,
    "transfers": 6,
    "lodgements": 6,
    "fail_decisions": 14,
    "fills": 8,
    "trade_cancellations": 3,
    "withdrawals": 5,
    "give_ups": 5,
    "futures_trades": 4,
    "futures_prices": 4,
    "instructions": 5,
    "invoice_payments": 4,
    "repo_date_changes": 3,
    "facilitations": 4,
    "futures_deals": 3,
    "distributions": 3,
    "offerings": 2,
    "parameters": 3,
    # These take things away for good, so they are rare.
    "participant_statuses": 0.2,
    "defaults": 0.2,
    "account_moves": 0.2,
    "redemptions": 0.2,
    "calendar": 0.3,
    "product_changes": 0.1,
}
OUTAGE_HOURS = (1, 3, 8, 26)


class Simulator:
    def __init__(self, market, seed):
        self.market, self.random = market, Random(seed)
        self.rows = Rows(market, self.random)
        self.pick, self.happens = self.rows.pick, self.rows.happens
        self.kinds = [kind for kind in KINDS.values() if not kind.internal]
        market.set(
            fail_fee_percent="0.1",
            repo_fee_percent="0.01",
            tax_percent=12,
            late_interest_percent=20,
        )
        market.set(event_cap=30_000, annual_cap=150_000, buy_in_charge=5, facilitation_charge=5)
        market.send("rates", currency="USD", rate=3)
        for number, role in enumerate(("operator", "supervisor", "supervisor")):
            market.person(role, name=f"staff-{number}")
        market.person("authoriser", "K", name="signer-k")
        for party in PARTIES:
            market.person("submitter", party, name=f"user-{party.lower()}")
            market.credit(party, 30_000)
        bond = ProductRow(isin=COUPON_BOND, maturity="2027-04-10", **COUPON_TERMS)
        market.send("products", **bond)
        for account in ("A-H", "B-H", "C-H", "X-H", "K-F"):
            for isin in (SHARE, BOND, DOLLAR, COUPON_BOND):
                market.give(account, 150, isin)
                market.price(100, isin)
        market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
        terms = {
            "agent": "K",
            "isin": DOLLAR,
            "currency": "KZT",
            "rate": 3,
            "valid_until": "2030-01-01",
        }
        for party in "AB":
            agreement = market.send("currency_agreements", participant=party, **terms).reference
            market.do(agreement, "agree", by="K")
            market.do(agreement, "approve")
            market.granted("approvals", participant=party, approval="uploader")
        market.send("preferences", participant="K", four_eyes="yes")
        market.send("offerings", **self.rows.likely_offerings() | {"last_day": "2026-04-30"})
        self.errands, self.programme = Errands(self), Programme(self.rows)
        self.programme.start()
        self.programme.play_until(market.moment("23:59"))

    def run_day(self, day, events, errands, *, to_extremes):
        market = self.market
        if to_extremes and not self.rows.to_extremes and not market.is_down:
            self.enrich()
            self.rows.to_extremes = True
        market.advance(market.moment(f"{day} 00:01"))
        self.programme.begin_day(day)
        if not market.is_down and self.happens(0.12 if "an outage" in market.reached else 0.4):
            start = market.moment("09:00") + timedelta(minutes=self.random.randrange(9 * 60))
            market.outage = (start, start + timedelta(hours=self.pick(OUTAGE_HOURS)))
        plan = [(self.random.randrange(8 * 60, 18 * 60 + 30), self.trade) for _ in range(events)]
        plan += [(self.random.randrange(9 * 60, 17 * 60), self.errands.run) for _ in range(errands)]
        midnight = market.moment(f"{day} 00:00")
        for minute, move in sorted(plan, key=lambda one: one[0]):
            moment = midnight + timedelta(minutes=minute)
            self.programme.play_until(moment)
            if market.advance(moment):
                move()
        self.programme.play_until(last := market.moment(f"{day} 23:59"))
        market.advance(last)

    def trade(self):
        row = self.signed(self.send)
        # Half of what is sent is seen through at once, or little would get as far as the books.
        if row and self.happens(0.5):
            self.signed(self.act, row.pk)
            self.signed(self.act, row.pk)
        else:
            self.signed(self.act)

    def enrich(self):
        """Extreme deals go through only between those who have the means."""
        for party in "AB":
            self.attempt(self.market.credit, party, MAX_AMOUNT_MINOR // 100)
            self.attempt(self.market.give, f"{party}-H", MAX_QUANTITY, self.pick((SHARE, BOND)))

    def signed(self, move, *arguments):
        row = self.attempt(move, *arguments)
        if row and row.unsigned and self.happens(0.8):
            self.attempt(self.countersign, row)
        return row

    def attempt(self, move, *arguments):
        try:
            return move(*arguments)
        except Refusal as refusal:
            str(refusal)  # Its sentence must be whole, too.
            return None

    def person_of(self, party):
        people = User.objects.filter(participant=None if party == CSD else party, is_active=True)
        found = list(people.order_by("pk"))
        return self.random.choice(found).actor if found else replay_actor(party)

    def actor_for(self, party):
        """One real person, or a rehearsing actor, who stands for two."""
        return self.person_of(party) if self.happens(0.3) else replay_actor(party)

    def send(self):
        [kind] = self.random.choices(self.kinds, [WEIGHTS.get(kind.name, 1) for kind in self.kinds])
        texts = self.rows.likely(kind)
        party = texts.pop("by", None) or self.usual_sender(kind, texts)
        if self.happens(0.08):
            party = self.pick(PARTIES)
        texts |= self.hostile(kind.inputs)
        return self.market.send(kind.name, by=self.actor_for(party), **texts)

    def usual_sender(self, kind, texts):
        if Sender.STAFF in kind.senders:
            return CSD
        written = {column: str(value) for column, value in texts.items()}
        return read_request(kind, self.market.now, {"reference": "ANY", **written}).owner()

    def act(self, only=None):
        found = self.rows.requests()
        rows = list(found.filter(pk=only) if only else found)
        waiting = [row for row in rows if row.waiting_on]
        if not rows:
            return None
        row = self.random.choice(waiting if waiting and self.happens(0.7) else rows)
        if self.happens(0.08):  # Anybody tries anything, offered or not.
            actor = self.actor_for(self.pick((*PARTIES, CSD)))
            offered = list(actions.actions_of(KINDS[row.kind]).values())
        else:
            actor = self.actor_for(self.random.choice(row.waiting_on or [*row.parties, CSD]))
            offered = [
                one
                for one in actions.available_actions(Act.of(actor, self.market.now), load(row))
                if one.name not in UNWILLING or self.happens(0.1)
            ]
        if not offered:
            return None
        action = self.random.choice(offered)
        values = self.rows.made_up(action.takes.values()) | self.hostile(action.takes.values())
        return self.take(row, action.name, actor, values)

    def countersign(self, row):
        """It may well be the first signer who tries."""
        self.take(row, "countersign", self.person_of(self.pick(row.unsigned)), {})

    def take(self, row, name, actor, values):
        if name == "approve" and self.happens(0.8):
            self.market.attach_what_is_needed(row)
        return self.market.do(row.reference, name, by=actor, **values)

    def hostile(self, declared):
        if self.rows.to_extremes and self.happens(0.4):
            return hostility.extreme(self.random, declared, self.market.now.date())
        return hostility.misnamed(self.random, declared) if self.happens(0.08) else {}
