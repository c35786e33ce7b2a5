"""Random rows of every kind, made up from the kinds' own declarations."""

from datetime import timedelta

from stdnum import isin as isins

from billing.fields import InvoiceField
from billing.models import Charge, Invoice
from core import fields
from core.actors import CSD
from core.money import from_minor
from core.parameters import PARAMETERS
from depository import fields as lookups
from depository.models import Account, Participant, Request, User
from fails.models import Fail, Fill, MarketOrder
from futures.fields import SeriesField
from futures.listing import trading_on
from settlement.fields import ObligationField, TransactionType
from settlement.models import UNSETTLED, Obligation
from tests.factories import numbered_isin
from tests.market import BIC, BOND, DOLLAR, IBAN, NOTE, SHARE
from tests.simulation import hostility

PARTIES = "ABCXK"
COUPON_BOND = numbered_isin(7)
PRODUCTS = (SHARE, SHARE, BOND, BOND, DOLLAR, NOTE, COUPON_BOND)
SAMPLES = {
    lookups.Iban: IBAN,
    lookups.Bic: BIC,
    lookups.Cfi: "ESVUFR",
    lookups.Isin: "KZX000000054",
    lookups.Email: "someone@example.invalid",
    fields.TimeOfDay: "17:20",
    TransactionType: "PORT",
}


class Rows:
    def __init__(self, market, random):
        self.market, self.random, self.to_extremes = market, random, False
        # The participants of episodes under way, whom chance leaves alone until they end.
        self.reserved = set()

    def made_up(self, declared, optional=0.15):
        chosen = [one for one in declared if one.required or self.happens(optional)]
        return {one.column: self.value(one) for one in chosen}

    def likely(self, kind):
        return self.made_up(kind.inputs) | getattr(self, f"likely_{kind.name}", dict)()

    def happens(self, chance):
        return self.random.random() < chance

    def requests(self):
        found = Request.objects.filter(is_open=True).order_by("pk")
        for code in sorted(filter(isins.is_valid, self.reserved)):
            found = found.exclude(data__contains={"isin": code})
        return found.exclude(parties__overlap=list(self.reserved))

    def obligations(self):
        found = Obligation.objects.exclude(seller__in=self.reserved)
        return found.exclude(buyer__in=self.reserved).order_by("pk")

    def pick(self, options):
        options = list(options)
        return self.random.choice(options) if options else "NONE"

    def value(self, field):
        random, pick, today = self.random, self.pick, self.market.now.date()
        match field:
            case _ if type(field) in SAMPLES:
                return SAMPLES[type(field)]
            case lookups.AccountField():
                accounts = Account.objects.exclude(participant__in=self.reserved).order_by("pk")
                known = accounts.filter(participant__in=list(PARTIES))
                return pick(one.code for one in (known if self.happens(0.9) else accounts))
            case lookups.ParticipantField():
                everyone = Participant.objects.exclude(pk__in=self.reserved).order_by("pk")
                return pick(PARTIES if self.happens(0.8) else (one.code for one in everyone))
            case lookups.ProductField():
                return pick(PRODUCTS)
            case lookups.Currency():
                return pick(("KZT", "KZT", "USD"))
            case lookups.RequestField():
                return pick(row.key for row in self.requests().filter(kind__in=field.kinds))
            case InvoiceField():
                return pick(Invoice.objects.order_by("pk"))
            case ObligationField():
                return pick(self.obligations().filter(status__in=UNSETTLED))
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
            case fields.Date():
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

    def likely_reorganisations(self):
        new, old = self.pick(((2, 1), (3, 2), (11, 10), (2, 3), (1, 4)))
        return {
            "record_date": self.market.now.date(),
            "new_units": new,
            "old_units": old,
            "cash_per_unit": self.pick(("", "99.5")),
        }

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

    def likely_repo_orders(self):
        sizes = ({"market": "auto", "amount": 900}, {"market": "netting", "quantity": 12})
        account = self.pick(("A-H", "B-H", "C-H", "X-H"))
        usual = {"account": account, "isin": BOND, "term_days": 1, "amount": "", "quantity": ""}
        return usual | self.pick(sizes)

    def likely_give_ups(self):
        fresh = self.obligations().filter(origin="exchange", status="pending").reverse()[:8]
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
        fails = Fail.objects.filter(obligation__in=self.obligations()).order_by("pk")
        undecided, unfilled = fails.exclude(undecided_since=None), fails.filter(order__is_open=True)
        fail = self.pick((undecided if self.happens(0.8) else unfilled) or fails)
        if not isinstance(fail, Fail):
            return {}
        in_the_market = "buy_in" if fail.side == "seller" else "close_out"
        return {
            "participant": fail.participant,
            "obligation": self.pick([fail.obligation, ""]),
            "method": self.pick((*[in_the_market] * 4, "compensation", "compensation", "cancel")),
            "broker_account": "X-CSD",
            "advance": self.pick((900, 9000, 9000)),
        }

    def likely_decision_sets(self):
        escalated = Fail.objects.filter(obligation__in=self.obligations(), status="escalated")
        party = self.pick(escalated.order_by("pk").values_list("participant", flat=True))
        return {
            "participant": party,
            "decisions": "",
            "others": self.pick(("compensation", "cancel")),
        }

    def likely_fills(self):
        orders = MarketOrder.objects.filter(replacement__in=self.obligations()).exclude(to_buy=0)
        if not (orders := list(orders.order_by("pk"))):
            return {}
        order, reference = self.pick(orders), f"FILL{next(self.market.numbers)}"
        failed, left = order.fail.obligation, abs(order.to_buy)
        accounts = (self.pick(("K-F", "K-F", "C-H")), order.account_id)
        self.market.trade(
            reference,
            *(accounts if order.to_buy > 0 else reversed(accounts)),
            self.pick((left, self.random.randint(1, left))),
            self.random.randint(90, 120),
            failed.isin,
        )
        return {"obligation": failed, "trade": reference, "brokerage": 3}

    def likely_trade_cancellations(self):
        fills = Fill.objects.filter(trade__in=self.obligations().filter(status="pending"))
        return {"obligation": self.pick(fills.order_by("pk")).trade} if fills else {}

    def likely_facilitations(self):
        today = self.market.now.date()
        due = self.obligations().filter(status="pending", settlement_date__lte=today)
        if not (due := list(due.exclude(payer=CSD))):
            return {}
        one = self.pick(due)
        return {
            "participant": one.payer,
            "currency": one.currency,
            "settlement_date": one.settlement_date,
        }

    def likely_withdrawals(self):
        """Often all that it has, whatever it owes."""
        party, currency = self.pick(PARTIES), self.pick(("KZT", "KZT", "USD"))
        cash = self.market.position(party, currency)
        amount = from_minor((cash.balance - cash.locked) // self.pick((1, 1, 2, 10)))
        return {"participant": party, "currency": currency, "amount": amount}

    def likely_invoice_payments(self):
        invoiced = Charge.objects.exclude(invoice=None).exclude(participant__in=self.reserved)
        if not (unpaid := [one for one in invoiced.order_by("pk") if one.unpaid_minor]):
            return {}
        charge = self.pick(unpaid)
        return {
            "participant": charge.participant_id,
            "currency": charge.currency,
            "amount": from_minor(charge.unpaid_minor // self.pick((1, 1, 3))),
        }
