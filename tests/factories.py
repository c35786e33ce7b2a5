"""Test data. Only operations may write the books, so all but users are rows for `Market.take`."""

from factory import DictFactory, LazyAttribute, Sequence
from factory.django import DjangoModelFactory
from stdnum import isin as isins

from depository.models import User

SHARE, DOLLAR, BOND, NOTE = "KZX000000013", "KZX000000021", "KZX000000039", "KZX000000047"


def numbered_isin(number):
    body = f"KZF{number:08}"
    return body + isins.calc_check_digit(body)


class UserFactory(DjangoModelFactory):
    class Meta:
        model = User

    username = Sequence("user-{}".format)
    email = LazyAttribute(lambda user: f"{user.username}@example.invalid")
    role = "operator"


class ParticipantRow(DictFactory):
    participant = Sequence("P{}".format)
    name = LazyAttribute(lambda row: f"Broker {row.participant}")
    roles = "member"


class AccountRow(DictFactory):
    account = Sequence("ACCOUNT-{}".format)
    participant = LazyAttribute(lambda row: row.account.partition("-")[0])
    type = "house"


class ProductRow(DictFactory):
    isin = Sequence(numbered_isin)
    name = "Tenge share"
    kind = "equity"
    currency = "KZT"


class RequestRow(DictFactory):
    reference = Sequence("ROW{}".format)


class SecuritiesRow(RequestRow):
    isin = SHARE
    quantity = 1


class LodgementRow(SecuritiesRow):
    account = "A-H"


class TransferRow(SecuritiesRow):
    from_account = "A-H"
    to_account = "A-O"


class PledgeRow(SecuritiesRow):
    debtor_account = "A-H"
    secured_account = "B-H"


class InstructionRow(SecuritiesRow):
    direction = "deliver"
    account = "A-H"
    counterparty = "B"
    settlement_date = "2026-04-06"


class ReceiptRow(InstructionRow):
    """It matches an `InstructionRow` of the same terms."""

    direction = "receive"
    account = "B-H"
    counterparty = "A"


class TradeRow(SecuritiesRow):
    price = 10
    seller_account = "A-H"
    buyer_account = "B-H"


class RepoRow(TradeRow):
    market = "aix"
    isin = DOLLAR
    term_days = 7
    rate = 14


class OrderRow(RequestRow):
    market = "auto"
    side = "borrow"
    account = "A-H"
    isin = BOND
    term_days = 7
    rate = 14
    amount = 900


class GiveUpRow(RequestRow):
    obligation = "T1"
    side = "buyer"
    custodian = "K"
    quantity = 1


class CashRow(RequestRow):
    """A bank credit, a withdrawal or an invoice payment."""

    participant = "A"
    currency = "KZT"
    amount = 10
