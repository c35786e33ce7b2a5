"""Random requests and actions of every kind, made up from the kinds' own declarations."""

from collections import Counter
from datetime import timedelta
from random import Random

from core import fields
from core.actors import CSD, rehearsing
from core.acts import Act
from core.money import MAX_AMOUNT_MINOR, MAX_QUANTITY
from core.parameters import PARAMETERS
from core.refusals import Refusal
from depository import fields as lookups
from depository.models import Account, Invoice, Participant, Request, User
from depository.requests import actions
from depository.requests.kinds import KINDS, Sender, load
from depository.requests.reading import read_request
from fails.models import Fail, MarketOrder
from futures.fields import SeriesField
from futures.listing import trading_on
from settlement.fields import ObligationField
from settlement.models import UNSETTLED, Obligation
from tests.market import BIC, BOND, DOLLAR, IBAN, NOTE, SHARE
from tests.simulation import hostility

PARTIES = "ABCXK"
PRODUCTS = (SHARE, SHARE, BOND, BOND, DOLLAR, NOTE)
WEIGHTS = {
    "trades": 30,
    "cash_credits": 10,
    "repos": 14,
    "prices": 8,
    "transfers": 6,
    "lodgements": 6,
    "fail_decisions": 14,
    "fills": 8,
    "give_ups": 5,
    "futures_trades": 4,
    "futures_prices": 4,
    "instructions": 5,
    "invoice_payments": 4,
    "repo_date_changes": 3,
    "facilitations": 3,
    "futures_deals": 3,
    "distributions": 3,
    "offerings": 2,
    "parameters": 3,
    # These take things away for good, so they are rare.
    "participant_statuses": 0.2,
    "redemptions": 0.2,
    "calendar": 0.3,
    "product_changes": 0.1,
}
UNWILLING = ("cancel", "reject", "revoke", "decline", "discard", "refuse_retry")
SAMPLES = {
    lookups.Iban: IBAN,
    lookups.Bic: BIC,
    lookups.Cfi: "ESVUFR",
    lookups.Isin: "KZX000000054",
    lookups.Email: "someone@example.invalid",
    fields.TimeOfDay: "17:20",
}


class Simulator:
    def __init__(self, market, seed):
        self.market, self.random, self.accepted = market, Random(seed), Counter()
        self.kinds = [kind for kind in KINDS.values() if not kind.internal]
        market.set(
            fail_fee_percent="0.1",
            repo_fee_percent="0.01",
            tax_percent=12,
            late_interest_percent=20,
        )
        market.set(event_cap=30_000, annual_cap=150_000, buy_in_charge=5, facilitation_charge=5)
        market.send("rates", currency="USD", rate=3)
        self.to_extremes = False
        for number, role in enumerate(("operator", "supervisor", "supervisor")):
            market.person(role, name=f"staff-{number}")
        market.person("authoriser", "K", name="signer-k")
        for party in PARTIES:
            market.person("submitter", party, name=f"user-{party.lower()}")
            market.credit(party, 30_000)
        for account in ("A-H", "B-H", "C-H", "X-H", "K-F"):
            for isin in (SHARE, BOND, DOLLAR):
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
        market.send("offerings", **self.likely_offerings() | {"last_day": "2026-04-30"})

    def run_day(self, day, events, *, to_extremes):
        if to_extremes and not self.to_extremes:
            self.enrich()
        self.to_extremes = to_extremes
        for minute in sorted(self.random.sample(range(8 * 60, 18 * 60 + 30), events)):
            self.market.at(f"{day} {minute // 60:02}:{minute % 60:02}")
            row = self.signed(self.send)
            # Half of what is sent is seen through at once, or little would get as far as the books.
            if row and self.happens(0.5):
                self.signed(self.act, row.pk)
                self.signed(self.act, row.pk)
            else:
                self.signed(self.act)
        self.market.at(f"{day} 23:59")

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
        # The auditor tells operations apart by their moments.
        self.market.now += timedelta(microseconds=1)
        try:
            return move(*arguments)
        except Refusal as refusal:
            str(refusal)  # Its sentence must be whole, too.
            return None

    def happens(self, chance):
        return self.random.random() < chance

    def person_of(self, party):
        people = User.objects.filter(participant=None if party == CSD else party, is_active=True)
        found = list(people.order_by("pk"))
        return self.random.choice(found).actor if found else rehearsing(party)

    def actor_for(self, party):
        """One real person, or a rehearsing actor, who stands for two."""
        return self.person_of(party) if self.happens(0.3) else rehearsing(party)

    def send(self):
        [kind] = self.random.choices(self.kinds, [WEIGHTS.get(kind.name, 1) for kind in self.kinds])
        texts = self.made_up(kind.inputs) | getattr(self, f"likely_{kind.name}", dict)()
        party = texts.pop("by", None) or self.usual_sender(kind, texts)
        if self.happens(0.08):
            party = self.pick(PARTIES)
        texts |= self.hostile(kind.inputs)
        row = self.market.send(kind.name, by=self.actor_for(party), **texts)
        self.accepted[kind.name] += 1
        return row

    def usual_sender(self, kind, texts):
        if Sender.STAFF in kind.senders:
            return CSD
        written = {column: str(value) for column, value in texts.items()}
        return read_request(kind, self.market.now, {"reference": "ANY", **written}).owner()

    def act(self, only=None):
        found = Request.objects.filter(is_open=True).order_by("pk")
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
                for one in actions.open_to(Act.of(actor, self.market.now), load(row))
                if one.name not in UNWILLING or self.happens(0.1)
            ]
        if not offered:
            return None
        action = self.random.choice(offered)
        values = self.made_up(action.takes.values()) | self.hostile(action.takes.values())
        return self.take(row, action.name, actor, values)

    def countersign(self, row):
        """It may well be the first signer who tries."""
        self.take(row, "countersign", self.person_of(self.pick(row.unsigned)), {})

    def take(self, row, name, actor, values):
        row = self.market.do(row.reference, name, by=actor, **values)
        self.accepted[f"{row.kind}.{name}"] += 1
        return row

    def hostile(self, declared):
        if self.to_extremes and self.happens(0.4):
            return hostility.extreme(self.random, declared, self.market.now.date())
        return hostility.misnamed(self.random, declared) if self.happens(0.08) else {}

    def made_up(self, declared):
        return {
            one.column: self.value(one) for one in declared if one.required or self.happens(0.15)
        }

    def pick(self, options):
        options = list(options)
        return self.random.choice(options) if options else "NONE"

    def value(self, field):
        random, pick, today = self.random, self.pick, self.market.now.date()
        match field:
            case _ if type(field) in SAMPLES:
                return SAMPLES[type(field)]
            case lookups.AccountField():
                return pick(Account.objects.values_list("code", flat=True))
            case lookups.ParticipantField():
                return pick(Participant.objects.values_list("code", flat=True))
            case lookups.ProductField():
                return pick(PRODUCTS)
            case lookups.Currency():
                return pick(("KZT", "KZT", "USD"))
            case lookups.RequestField():
                return pick(
                    row.key
                    for row in Request.objects.filter(kind=field.kind, is_open=True).order_by("pk")
                )
            case lookups.InvoiceField():
                return pick(Invoice.objects.order_by("pk"))
            case ObligationField():
                return pick(Obligation.objects.filter(status__in=UNSETTLED).order_by("pk"))
            case SeriesField():
                series = list(trading_on(today).filter(month__in=(4, 5, 6)))
                # Mostly the same one, so that its trades meet its prices.
                return pick(series[:1] if self.happens(0.7) else series)
            case fields.Choice() | fields.Choices():
                return pick(field.options)
            case fields.Flag():
                return pick(("yes", "yes", "yes", "no"))
            case fields.Percent():
                return random.randint(0, 11)
            case fields.Amount():
                return f"{random.randint(1, 9000)}.{random.randint(10, 99)}"
            case fields.Number():
                return random.randint(1, 120)
            case fields.Day():
                return today + timedelta(days=pick((0, 0, 1, 1, 2, 3, 9, 20)))
        known = {"issuer": "Steppe", "fisn": "A/B", "username": pick(User.objects.order_by("pk"))}
        return known.get(field.column, f"W{random.randint(1, 99)}")

    # Left to chance alone, these would nearly always be refused.

    def likely_parameters(self):
        if not self.to_extremes:
            return {"name": "fail_fee_percent", "value": f"0.{self.random.randint(1, 9)}"}
        parameter = self.pick(PARAMETERS.values())
        values = hostility.extremes(self.random, parameter.field, self.market.now.date())
        return {"name": parameter.name, "value": self.pick(values)}

    def likely_distributions(self):
        today = self.market.now.date()
        return {"record_date": today, "payment_date": today + timedelta(days=self.pick((1, 2)))}

    def likely_offerings(self):
        today = self.market.now.date()
        return {
            "isin": SHARE,
            "uploader": "A",
            "seller_account": "A-H",
            "participants": self.pick(("B X", "B")),
            "price": 100,
            "first_day": today,
            "last_day": today + timedelta(days=self.pick((0, 1))),
        }

    def uploaded_trade(self):
        """Within A's offering, or outside it in one respect. B may upload too, but has none."""
        within = {
            "by": "A",
            "isin": SHARE,
            "quantity": self.random.randint(1, 5),
            "price": 100,
            "seller_account": "A-H",
            "buyer_account": "B-H",
            "market": self.pick(("book_building", "primary")),
            **dict.fromkeys(("amount", "free_of_payment", "seller_currency", "buyer_currency"), ""),
        }
        outside = [
            {"by": "B"},
            {"by": "C"},
            {"isin": BOND},
            {"price": 101},
            {"amount": 900},
            {"free_of_payment": "yes"},
            {"seller_account": "X-H"},
            {"buyer_account": "C-H"},
            {"market": "exchange"},
        ]
        return within | (self.pick(outside) if self.happens(0.7) else {})

    def likely_trades(self):
        if self.happens(0.25):
            return self.uploaded_trade()
        converts = self.happens(0.15)
        side = self.pick(("seller", "buyer"))
        special = {
            "isin": DOLLAR,
            f"{side}_currency": "KZT",
            f"{side}_account": self.pick(("A-H", "B-H")),
            "market": "",
        }
        return {
            "price": self.random.randint(90, 110),
            "free_of_payment": "",
            "seller_currency": "",
            "buyer_currency": "",
        } | (special if converts else {})

    def likely_prices(self):
        return {"last": self.random.randint(85, 115), "bid": "", "ask": ""}

    def likely_futures_trades(self):
        return {"quantity": self.random.randint(1, 3), "price": f"5.{self.random.randint(10, 99)}"}

    likely_futures_deals = likely_futures_trades

    def likely_futures_prices(self):
        return {"price": f"5.{self.random.randint(1000, 9999)}"}

    def likely_repos(self):
        market, terms = self.pick(
            [
                ("aix", {"isin": DOLLAR, "quantity": 20, "price": 100}),
                *[("direct", {"quantity": 40, "coefficient": -10, "risk_level": 3})] * 2,
                ("auto", {"amount": 3000}),
                ("netting", {"quantity": 30}),
            ]
        )
        blank = dict.fromkeys(
            ("quantity", "amount", "price", "coefficient", "risk_level", "closing_price"), ""
        )
        seller, buyer = self.random.sample(("A-H", "B-H", "C-H", "X-H"), 2)
        usual = {"market": market, "isin": BOND, "rate": 12, "term_days": self.pick((1, 1, 7))}
        usual["by"] = self.pick((seller[0], buyer[0], "A")) if self.happens(0.25) else CSD
        return blank | usual | terms | {"seller_account": seller, "buyer_account": buyer}

    def likely_give_ups(self):
        fresh = Obligation.objects.filter(origin="exchange", status="pending").order_by("-pk")[:8]
        return {
            "obligation": self.pick(fresh),
            "custodian": "K",
            "quantity": self.random.randint(1, 30),
        }

    def likely_instructions(self):
        account, counterparty, direction = self.pick(
            [("A-H", "B", "deliver"), ("B-H", "A", "receive")]
        )
        terms = {
            "isin": SHARE,
            "quantity": 5,
            "amount": 500,
            "settlement_date": self.market.now.date(),
        }
        return {"account": account, "counterparty": counterparty, "direction": direction, **terms}

    def likely_fail_decisions(self):
        fail = self.pick(
            Fail.objects.exclude(undecided_since=None).order_by("pk") or Fail.objects.order_by("pk")
        )
        named = self.pick([getattr(fail, "obligation", ""), ""])
        return {
            "participant": getattr(fail, "participant", "A"),
            "obligation": named,
            "broker_account": "X-CSD",
            "advance": 9000,
        }

    def likely_fills(self):
        order = MarketOrder.objects.exclude(to_buy=0).order_by("pk").first()
        if not order:
            return {}
        failed, reference = order.fail.obligation, f"FILL{next(self.market.numbers)}"
        accounts = ("K-F", "X-CSD") if order.fail.side == "seller" else ("X-CSD", "K-F")
        self.market.trade(
            reference, *accounts, failed.quantity, self.random.randint(90, 120), failed.isin
        )
        return {"obligation": failed, "trade": reference, "brokerage": 3}

    def likely_invoice_payments(self):
        return {"amount": self.random.randint(1, 900)}
