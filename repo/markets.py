"""The differences between the four repo markets, which otherwise share one lifecycle."""

from dataclasses import dataclass

from settlement.models import GROSS, MAIN, REPO

SELLER, BUYER = SIDES = ("seller", "buyer")


@dataclass(frozen=True)
class MarketRules:
    # The columns that a deal must give, beside a rate or a closing price.
    required_columns: tuple[str, ...]
    opening_stream: str
    closing_stream: str
    is_kase: bool = True
    # Who must say that it is ready before the closing leg can settle (KASE 26, 27).
    must_be_ready: tuple[str, ...] = ()
    # Whether interest stops at the agreed date when a holiday moves the closing (KASE 24).
    interest_to_agreed_date: bool = False
    # Whether a given closing price then yields to the rate that it implied (KASE 24).
    rate_stands: bool = False
    locks_securities: bool = False
    penalises_opening: bool = False
    penalises_closing: bool = False


AIX, DIRECT, AUTO, NETTING = "aix", "direct", "auto", "netting"
MARKETS = {
    AIX: MarketRules(("quantity", "price"), GROSS, REPO, is_kase=False),
    DIRECT: MarketRules(
        ("quantity", "coefficient", "risk_level"),
        GROSS,
        GROSS,
        must_be_ready=SIDES,
        interest_to_agreed_date=True,
        penalises_opening=True,
        penalises_closing=True,
    ),
    AUTO: MarketRules(
        ("amount",),
        GROSS,
        GROSS,
        must_be_ready=(SELLER,),
        rate_stands=True,
        locks_securities=True,
        penalises_opening=True,
    ),
    NETTING: MarketRules(("quantity",), MAIN, MAIN, rate_stands=True),
}


def other_side(side: str) -> str:
    return BUYER if side == SELLER else SELLER
