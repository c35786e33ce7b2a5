"""Participants and a security of one's own, so that a script can count on what they hold."""

from tests.factories import AccountRow, ParticipantRow, ProductRow, numbered_isin


class Cast:
    def __init__(self, rows):
        self.rows, self.market, self.codes = rows, rows.market, []

    def number(self):
        return next(self.market.numbers)

    def participants(self, count, **more):
        """Each has a house account, named as in `house`."""
        codes = [f"Z{self.number()}" for _ in range(count)]
        self._register("participants", [ParticipantRow(participant=one, **more) for one in codes])
        self._register("accounts", [AccountRow(account=house(one)) for one in codes])
        self.codes += codes
        self.rows.reserved.update(codes)
        return codes

    def account(self, participant, **more):
        number = self.number()
        row = AccountRow(account=f"{participant}-{number}", type="nominee", nin=f"N{number}")
        self._register("accounts", [row | more])
        return row["account"]

    def isin(self):
        return numbered_isin(1_000_000 + self.number())

    def product(self, **more):
        """Its issuer bears its ISIN for a name."""
        isin = self.isin()
        row = ProductRow(isin=isin, issuer=isin, repo_markets="direct auto", discount=5)
        self.market.send("products", **row | more)
        self.market.price(100, isin)
        return isin

    def trade(self, seller_account, buyer_account, quantity, price, isin):
        reference = f"T{self.number()}"
        self.market.trade(reference, seller_account, buyer_account, quantity, price, isin)
        return reference

    def direct_repo(self, seller_account, buyer_account, isin, **more):
        return {
            "market": "direct",
            "isin": isin,
            "seller_account": seller_account,
            "buyer_account": buyer_account,
            "quantity": 10,
            "rate": 12,
            "term_days": 14,
            "coefficient": -10,
            "risk_level": 3,
        } | more

    def reserve(self, isin):
        """An event has no parties at first, so chance would decide it."""
        self.codes.append(isin)
        self.rows.reserved.add(isin)

    def release(self):
        self.rows.reserved.difference_update(self.codes)

    def _register(self, kind, rows):
        assert not self.market.take(kind, rows).refused
        self.market.reached[kind] += len(rows)


def house(participant):
    return f"{participant}-H"
