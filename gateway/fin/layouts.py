"""Each message, described once. The reader and the writer both follow these.

A message's values are a dict by these names. A sequence that repeats is a list of such dicts, and
one that does not adds its values to its parent's. Under the qualifier `*`, a value is a pair of
the qualifier and the rest. After a name, `?` means optional, `*` any number, and `+` one or more.
"""

from typing import Any

ANY_QUALIFIER = "*"
Values = dict[str, Any]


class Part:
    def __init__(self, name: str) -> None:
        self.name = name.rstrip("?*+")
        self.is_required, self.repeats = not name.endswith(("?", "*")), name.endswith(("*", "+"))


class Field(Part):
    """As in "98ACE::SETT": the tag's number, the letters of its options, and its qualifier."""

    def __init__(self, name: str, spelling: str) -> None:
        super().__init__(name)
        tag, _colons, self.qualifier = spelling.partition("::")
        self.tags = [tag[:2] + letter for letter in tag[2:]] or [tag]
        self.label = (tag if len(self.tags) == 1 else f"{tag[:2]}a") + spelling[len(tag) :]


class Sequence(Part):
    def __init__(self, name: str, label: str, *parts: "Field | Sequence") -> None:
        super().__init__(name)
        self.label, self.parts = label, parts
        fields = [one for one in parts if isinstance(one, Field)]
        self.fields = {(tag, one.qualifier): one for one in fields for tag in one.tags}
        self.sequences = {one.label: one for one in parts if isinstance(one, Sequence)}
        self.required = {one for one in parts if one.is_required}


def _text(*parts: Field | Sequence) -> Sequence:
    return Sequence("", "", *parts)


REFERENCE = Field("reference", "20C::SEME")
FUNCTION = Field("function", "23G")
PREPARED = Field("prepared?", "98ACE::PREP")
HEADING = (REFERENCE, FUNCTION, PREPARED)
LINKS = Sequence(
    "links*",
    "LINK",
    Field("how?", "22F::LINK"),
    Field("type?", "13A::LINK"),
    Field("reference?", "20C::*"),
)
SETTLEMENT_DATE = Field("settlement_date", "98ACE::SETT")
TRADE_DATE = Field("trade_date?", "98ACE::TRAD")
SETTLED_ON = Field("settled_on", "98AC::ESET")
SECURITY = Field("security", "35B")
NARRATIVE = Field("narrative?", "70E::SPRO")
ACCOUNT = Field("account", "97AB::SAFE")
QUANTITY = Field("quantity", "36B::SETT")
TRANSACTION_TYPE = Field("transaction_type", "22F::SETR")
MOVEMENT = (Field("direction", "22H::REDE"), Field("payment", "22H::PAYM"))
PARTIES = Sequence(
    "parties*", "SETPRTY", Field("party", "95PRQC::*"), Field("account?", "97AB::SAFE")
)
SETTLEMENT = Sequence(
    "settlement",
    "SETDET",
    TRANSACTION_TYPE,
    PARTIES,
    Sequence("amounts*", "AMT", Field("sums+", "19A::*"), Field("value_date?", "98AC::VALU")),
)
STATUSES = Sequence(
    "statuses+",
    "STAT",
    Field("status", "25D::*"),
    Sequence("reasons*", "REAS", Field("reason", "24B::*"), Field("words?", "70D::REAS")),
)

INSTRUCTION = _text(
    Sequence("general", "GENL", *HEADING, LINKS),
    Sequence("trade", "TRADDET", SETTLEMENT_DATE, TRADE_DATE, SECURITY),
    Sequence(
        "holding",
        "FIAC",
        # A face amount may come with its amortised value.
        Field("quantities+", "36B::SETT"),
        Field("owner?", "95PR::ACOW"),
        ACCOUNT,
        Field("cash_account?", "97A::CASH"),
    ),
    SETTLEMENT,
)
CONFIRMATION = _text(
    Sequence("general", "GENL", *HEADING, Field("in_part?", "22F::PARS"), LINKS),
    Sequence("trade", "TRADDET", SETTLEMENT_DATE, TRADE_DATE, SETTLED_ON, SECURITY, NARRATIVE),
    Sequence(
        "holding",
        "FIAC",
        Field("quantity", "36B::ESTT"),
        Field("settled_before?", "36B::PSTT"),
        Field("remaining?", "36B::RSTT"),
        ACCOUNT,
    ),
    SETTLEMENT,
)
STATUS = _text(
    Sequence("general", "GENL", *HEADING, LINKS, STATUSES),
    Sequence(
        "transaction?",
        "SETTRAN",
        SECURITY,
        QUANTITY,
        Field("amount?", "19A::SETT"),
        ACCOUNT,
        TRANSACTION_TYPE,
        *MOVEMENT,
        SETTLEMENT_DATE,
        NARRATIVE,
        PARTIES,
    ),
)
ALLEGEMENT = _text(
    Sequence("general", "GENL", *HEADING, LINKS),
    Sequence("trade", "TRADDET", SETTLEMENT_DATE, SECURITY, *MOVEMENT),
    Sequence("holding", "FIAC", QUANTITY, ACCOUNT),
    SETTLEMENT,
)

PAGE = Field("page", "28E")
STATEMENT_DATE = Field("statement_date", "98AC::STAT")
EXTENT = (Field("frequency", "22F::SFRE"), Field("extent", "22F::CODE"))
BASIS = Field("basis", "22F::STBA")
ACTIVITY = (LINKS, ACCOUNT, Field("has_items", "17B::ACTI"))
CONSOLIDATED = Field("is_consolidated", "17B::CONS")
POSTED = (
    Field("quantity", "36B::PSTA"),
    Field("amount?", "19A::PSTA"),
    Field("activity", "22F::TRAN"),
    *MOVEMENT,
)
DETAILS = Field("narrative?", "70E::TRDE")

STATEMENT_REQUEST = _text(
    Sequence(
        "general",
        "GENL",
        *HEADING,
        Field("statement_date?", "98AC::STAT"),
        Field("period?", "69AB::STAT"),
        Field("wanted", "13A::REQU"),
        Field("owner?", "95PR::ACOW"),
        ACCOUNT,
        LINKS,
    )
)
HOLDINGS = _text(
    Sequence(
        "general",
        "GENL",
        PAGE,
        *HEADING,
        STATEMENT_DATE,
        *EXTENT,
        Field("statement_type", "22F::STTY"),
        BASIS,
        *ACTIVITY,
        CONSOLIDATED,
    ),
    Sequence(
        "holdings?", "SUBSAFE", Sequence("items+", "FIN", SECURITY, Field("balance", "93B::AGGR"))
    ),
)
POSTINGS = _text(
    Sequence(
        "general",
        "GENL",
        PAGE,
        *HEADING,
        Field("period", "69AB::STAT"),
        *EXTENT,
        BASIS,
        *ACTIVITY,
        CONSOLIDATED,
    ),
    Sequence(
        "postings?",
        "SUBSAFE",
        Sequence(
            "items+",
            "FIN",
            SECURITY,
            Sequence(
                "transactions+",
                "TRAN",
                LINKS,
                Sequence("details", "TRANSDET", *POSTED, SETTLED_ON, DETAILS, PARTIES),
            ),
        ),
    ),
)
PENDING = _text(
    Sequence(
        "general",
        "GENL",
        PAGE,
        *HEADING,
        STATEMENT_DATE,
        *EXTENT,
        Field("structure", "22H::STST"),
        *ACTIVITY,
    ),
    Sequence(
        "items*",
        "TRANS",
        LINKS,
        Sequence(
            "details",
            "TRANSDET",
            SECURITY,
            *POSTED,
            TRANSACTION_TYPE,
            SETTLEMENT_DATE,
            DETAILS,
            PARTIES,
        ),
        STATUSES,
    ),
)

EVENT = (Field("event", "20C::CORP"), REFERENCE, FUNCTION, Field("event_type", "22F::CAEV"))
RECORD_DATE = Sequence("dates", "CADETL", Field("record_date", "98A::RDTE"))
OPTION = (Field("option", "13A::CAON"), Field("option_type", "22F::CAOP"))
CREDIT = Field("direction", "22H::CRDB")
PAYMENT_DATE = Field("payment_date", "98A::PAYD")
POSTED_ON = Field("posted_on", "98A::POST")

ANNOUNCEMENT = _text(
    Sequence(
        "general",
        "GENL",
        *EVENT,
        Field("choice", "22F::CAMV"),
        PREPARED,
        Field("state", "25D::PROC"),
        LINKS,
    ),
    Sequence(
        "underlying",
        "USECU",
        SECURITY,
        Sequence(
            "holding",
            "ACCTINFO",
            Field("account?", "97A::SAFE"),
            Field("all_accounts?", "97C::SAFE"),
            Field("balance?", "93B::ELIG"),
        ),
    ),
    RECORD_DATE,
    Sequence(
        "offer",
        "CAOPTN",
        *OPTION,
        Field("fractions?", "22F::DISF"),
        Field("is_default", "17B::DFLT"),
        Sequence(
            "securities*",
            "SECMOVE",
            CREDIT,
            SECURITY,
            Field("quantity?", "36B::ENTL"),
            Field("cash_in_lieu?", "90B::CINL"),
            Field("ratio?", "92D::NEWO"),
            PAYMENT_DATE,
        ),
        Sequence(
            "cash*",
            "CASHMOVE",
            CREDIT,
            Field("amount?", "19B::ENTL"),
            PAYMENT_DATE,
            Field("rate?", "92F::*"),
            Field("price?", "90B::OFFR"),
        ),
    ),
)
PAYMENT = _text(
    Sequence("general", "GENL", *EVENT, PREPARED),
    Sequence("underlying", "USECU", ACCOUNT, SECURITY, Field("balance", "93B::CONB")),
    RECORD_DATE,
    Sequence(
        "outcome",
        "CACONF",
        *OPTION,
        Sequence(
            "securities*", "SECMOVE", CREDIT, SECURITY, Field("quantity", "36B::PSTA"), POSTED_ON
        ),
        Sequence(
            "cash*",
            "CASHMOVE",
            CREDIT,
            Field("amount", "19B::PSTA"),
            POSTED_ON,
            Field("value_date", "98A::VALU"),
            PAYMENT_DATE,
        ),
    ),
)

CASH_REQUEST = _text(Field("reference", "20"), Field("wanted+", "12"), Field("accounts+", "25"))
CASH = _text(
    Field("reference", "20"),
    Field("answers?", "21"),
    Field("account", "25"),
    Field("page", "28C"),
    Field("opening", "60FM"),
    Field("movements*", "61"),
    Field("closing", "62FM"),
)

LAYOUTS = {
    "535": HOLDINGS,
    "536": POSTINGS,
    "537": PENDING,
    **dict.fromkeys(("540", "541", "542", "543"), INSTRUCTION),
    **dict.fromkeys(("544", "545", "546", "547"), CONFIRMATION),
    "548": STATUS,
    "549": STATEMENT_REQUEST,
    "564": ANNOUNCEMENT,
    "566": PAYMENT,
    "578": ALLEGEMENT,
    "920": CASH_REQUEST,
    "940": CASH,
    "950": CASH,
}


def longest(message_type: str) -> int:
    """The network's limit on a message's text, in characters."""
    return 2000 if message_type.startswith("9") else 10_000
