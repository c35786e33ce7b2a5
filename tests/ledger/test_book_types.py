"""Each type of book holds only the positions that fit it."""

import pytest
from django.db import DatabaseError, transaction

from core.actors import CSD, replay_actor
from core.acts import operation
from depository.fields import CURRENCIES
from depository.models import Account
from ledger.book_types import is_cash, is_fund, may_overdraw
from ledger.journal import Move, post_covered
from ledger.models import (
    BANK,
    INCOME,
    OVERDRAFT_BOOK_TYPES,
    REGISTRY,
    Asset,
    Book,
    BookType,
    Position,
)
from tests.market import SHARE


def post(market, *move):
    with operation(replay_actor(), market.now, "test") as act:
        post_covered(act, "test", "", [Move(*move, 5)])


@pytest.mark.parametrize(
    "move",
    [
        (REGISTRY, "NOBODY", SHARE),
        (REGISTRY, "A-H", "KZX000000099"),
        (BANK, "A", "XXX"),
        (REGISTRY, "A", SHARE),
        (CSD, "A-H", SHARE),
        (BANK, "A-H", SHARE),
        (BANK, "A-H", "KZT"),
        (REGISTRY, "A", "KZT"),
    ],
)
def test_a_position_must_fit_its_book(market, move):
    with pytest.raises(DatabaseError, match=r"fits_its_book"):
        post(market, *move)


def test_a_name_confers_no_right_to_overdraw(market):
    Account.objects.create(code=CSD, participant_id="A", type="house")
    for move in ((CSD, "B-H", SHARE), (INCOME, "A", "KZT"), ("B", "A", "KZT")):
        with pytest.raises(DatabaseError, match="never_overdrawn"):
            post(market, *move)
    post(market, CSD, "A", "KZT")
    assert market.position(CSD, "KZT").balance == -5


def test_an_account_and_a_participant_may_share_a_code(market):
    Account.objects.create(code="A", participant_id="B", type="nominee")
    post(market, REGISTRY, "A", SHARE)
    post(market, BANK, "A", "KZT")
    sorts = Position.objects.filter(holder="A").values_list("asset", "sort", "is_cash")
    assert set(sorts) == {(SHARE, "account", False), ("KZT", "participant", True)}


def test_a_currency_is_known_once_the_bank_handles_it(market):
    assert Asset.objects.filter(code__in=CURRENCIES.default.split(), is_cash=True).count() == 10
    market.set(settlement_currencies="kzt usd try")
    market.credit("A", 7, "TRY")
    assert market.cash("A", "TRY") == 7


def test_the_code_and_the_database_agree_on_book_types(market):
    Account.objects.create(code=CSD, participant_id="A", type="house")
    assert all(is_cash(asset.code) == asset.is_cash for asset in Asset.objects.all())
    for book in Book.objects.all():
        key = (book.code, "KZT" if book.holds_cash else SHARE)
        assert may_overdraw(key) == (book.sort in OVERDRAFT_BOOK_TYPES)
        assert is_fund(key) == (book.sort == BookType.FUND)
    for forge in (
        lambda: Book.objects.create(code="Z", holds_cash=True, sort=BookType.FUND),
        lambda: Book.objects.filter(code="A").update(sort=BookType.BANK),
        lambda: Asset.objects.create(code="KZX000000099", is_cash=True),
    ):
        with pytest.raises(DatabaseError, match=r"Qoima|violates check"), transaction.atomic():
            forge()
