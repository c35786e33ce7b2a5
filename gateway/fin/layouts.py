"""The layout of each MT message type, which both the reader and the writer follow.

A message's values are a dict keyed by the names given here. A repeating sequence is a list of such
dicts, and any other sequence adds its values to its parent's. Under the qualifier `*`, a value is a
pair of the qualifier and the rest. After a name, `?` means optional, `*` any number, and `+` one or
more.
"""

from typing import Any

ANY_QUALIFIER = "*"
Values = dict[str, Any]


class LayoutPart:
    def __init__(self, name: str) -> None:
        self.name = name.rstrip("?*+")
        self.is_required, self.repeats = not name.endswith(("?", "*")), name.endswith(("*", "+"))


class FieldLayout(LayoutPart):
    """A field, written like "98ACE::SETT": the tag's number, its option letters and a qualifier."""

    def __init__(self, name: str, spelling: str) -> None:
        super().__init__(name)
        tag, _colons, self.qualifier = spelling.partition("::")
        self.tags = [tag[:2] + letter for letter in tag[2:]] or [tag]
        self.label = (tag if len(self.tags) == 1 else f"{tag[:2]}a") + spelling[len(tag) :]


class SequenceLayout(LayoutPart):
    def __init__(self, name: str, label: str, *parts: "FieldLayout | SequenceLayout") -> None:
        super().__init__(name)
        self.label, self.parts = label, parts
        fields = [one for one in parts if isinstance(one, FieldLayout)]
        self.fields = {(tag, one.qualifier): one for one in fields for tag in one.tags}
        self.sequences = {one.label: one for one in parts if isinstance(one, SequenceLayout)}
        self.required = {one for one in parts if one.is_required}


def _text(*parts: FieldLayout | SequenceLayout) -> SequenceLayout:
    return SequenceLayout("", "", *parts)


REFERENCE = FieldLayout("reference", "20C::SEME")
FUNCTION = FieldLayout("function", "23G")
PREPARED = FieldLayout("prepared?", "98ACE::PREP")
HEADING = (REFERENCE, FUNCTION, PREPARED)
LINKS = SequenceLayout(
    "links*",
    "LINK",
    FieldLayout("how?", "22F::LINK"),
    FieldLayout("type?", "13A::LINK"),
    FieldLayout("reference?", "20C::*"),
)
SETTLEMENT_DATE = FieldLayout("settlement_date", "98ACE::SETT")
TRADE_DATE = FieldLayout("trade_date?", "98ACE::TRAD")
SETTLED_ON = FieldLayout("settled_on", "98AC::ESET")
SECURITY = FieldLayout("security", "35B")
NARRATIVE = FieldLayout("narrative?", "70E::SPRO")
ACCOUNT = FieldLayout("account", "97AB::SAFE")
QUANTITY = FieldLayout("quantity", "36B::SETT")
TRANSACTION_TYPE = FieldLayout("transaction_type", "22F::SETR")
MOVEMENT = (FieldLayout("direction", "22H::REDE"), FieldLayout("payment", "22H::PAYM"))
PARTIES = SequenceLayout(
    "parties*", "SETPRTY", FieldLayout("party", "95PRQC::*"), FieldLayout("account?", "97AB::SAFE")
)
SETTLEMENT = SequenceLayout(
    "settlement",
    "SETDET",
    TRANSACTION_TYPE,
    PARTIES,
    SequenceLayout(
        "amounts*", "AMT", FieldLayout("sums+", "19A::*"), FieldLayout("value_date?", "98AC::VALU")
    ),
)
STATUSES = SequenceLayout(
    "statuses+",
    "STAT",
    FieldLayout("status", "25D::*"),
    SequenceLayout(
        "reasons*", "REAS", FieldLayout("reason", "24B::*"), FieldLayout("words?", "70D::REAS")
    ),
)

INSTRUCTION = _text(
    SequenceLayout("general", "GENL", *HEADING, LINKS),
    SequenceLayout("trade", "TRADDET", SETTLEMENT_DATE, TRADE_DATE, SECURITY),
    SequenceLayout(
        "holding",
        "FIAC",
        # A face amount may come with its amortised value.
        FieldLayout("quantities+", "36B::SETT"),
        FieldLayout("owner?", "95PR::ACOW"),
        ACCOUNT,
        FieldLayout("cash_account?", "97A::CASH"),
    ),
    SETTLEMENT,
)
CONFIRMATION = _text(
    SequenceLayout("general", "GENL", *HEADING, FieldLayout("in_part?", "22F::PARS"), LINKS),
    SequenceLayout(
        "trade", "TRADDET", SETTLEMENT_DATE, TRADE_DATE, SETTLED_ON, SECURITY, NARRATIVE
    ),
    SequenceLayout(
        "holding",
        "FIAC",
        FieldLayout("quantity", "36B::ESTT"),
        FieldLayout("settled_before?", "36B::PSTT"),
        FieldLayout("remaining?", "36B::RSTT"),
        ACCOUNT,
    ),
    SETTLEMENT,
)
STATUS = _text(
    SequenceLayout("general", "GENL", *HEADING, LINKS, STATUSES),
    SequenceLayout(
        "transaction?",
        "SETTRAN",
        SECURITY,
        QUANTITY,
        FieldLayout("amount?", "19A::SETT"),
        ACCOUNT,
        TRANSACTION_TYPE,
        *MOVEMENT,
        SETTLEMENT_DATE,
        NARRATIVE,
        PARTIES,
    ),
)
ALLEGEMENT = _text(
    SequenceLayout("general", "GENL", *HEADING, LINKS),
    SequenceLayout("trade", "TRADDET", SETTLEMENT_DATE, SECURITY, *MOVEMENT),
    SequenceLayout("holding", "FIAC", QUANTITY, ACCOUNT),
    SETTLEMENT,
)

PAGE = FieldLayout("page", "28E")
STATEMENT_DATE = FieldLayout("statement_date", "98AC::STAT")
EXTENT = (FieldLayout("frequency", "22F::SFRE"), FieldLayout("extent", "22F::CODE"))
BASIS = FieldLayout("basis", "22F::STBA")
ACTIVITY = (LINKS, ACCOUNT, FieldLayout("has_items", "17B::ACTI"))
CONSOLIDATED = FieldLayout("is_consolidated", "17B::CONS")
POSTED = (
    FieldLayout("quantity", "36B::PSTA"),
    FieldLayout("amount?", "19A::PSTA"),
    FieldLayout("activity", "22F::TRAN"),
    *MOVEMENT,
)
DETAILS = FieldLayout("narrative?", "70E::TRDE")

STATEMENT_REQUEST = _text(
    SequenceLayout(
        "general",
        "GENL",
        *HEADING,
        FieldLayout("statement_date?", "98AC::STAT"),
        FieldLayout("period?", "69AB::STAT"),
        FieldLayout("wanted", "13A::REQU"),
        FieldLayout("owner?", "95PR::ACOW"),
        ACCOUNT,
        LINKS,
    )
)
HOLDINGS = _text(
    SequenceLayout(
        "general",
        "GENL",
        PAGE,
        *HEADING,
        STATEMENT_DATE,
        *EXTENT,
        FieldLayout("statement_type", "22F::STTY"),
        BASIS,
        *ACTIVITY,
        CONSOLIDATED,
    ),
    SequenceLayout(
        "holdings?",
        "SUBSAFE",
        SequenceLayout("items+", "FIN", SECURITY, FieldLayout("balance", "93B::AGGR")),
    ),
)
POSTINGS = _text(
    SequenceLayout(
        "general",
        "GENL",
        PAGE,
        *HEADING,
        FieldLayout("period", "69AB::STAT"),
        *EXTENT,
        BASIS,
        *ACTIVITY,
        CONSOLIDATED,
    ),
    SequenceLayout(
        "postings?",
        "SUBSAFE",
        SequenceLayout(
            "items+",
            "FIN",
            SECURITY,
            SequenceLayout(
                "transactions+",
                "TRAN",
                LINKS,
                SequenceLayout(
                    "details",
                    "TRANSDET",
                    *POSTED,
                    FieldLayout("transaction_type?", "22F::SETR"),
                    FieldLayout("event_type?", "22F::CAEV"),
                    SETTLED_ON,
                    DETAILS,
                    PARTIES,
                ),
            ),
        ),
    ),
)
PENDING = _text(
    SequenceLayout(
        "general",
        "GENL",
        PAGE,
        *HEADING,
        STATEMENT_DATE,
        *EXTENT,
        FieldLayout("structure", "22H::STST"),
        *ACTIVITY,
    ),
    SequenceLayout(
        "items*",
        "TRANS",
        LINKS,
        SequenceLayout(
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

EVENT = (
    FieldLayout("event", "20C::CORP"),
    REFERENCE,
    FUNCTION,
    FieldLayout("event_type", "22F::CAEV"),
)
RECORD_DATE = SequenceLayout("dates", "CADETL", FieldLayout("record_date", "98A::RDTE"))
OPTION = (FieldLayout("option", "13A::CAON"), FieldLayout("option_type", "22F::CAOP"))
CREDIT = FieldLayout("direction", "22H::CRDB")
PAYMENT_DATE = FieldLayout("payment_date", "98A::PAYD")
POSTED_ON = FieldLayout("posted_on", "98A::POST")

ANNOUNCEMENT = _text(
    SequenceLayout(
        "general",
        "GENL",
        *EVENT,
        FieldLayout("choice", "22F::CAMV"),
        PREPARED,
        FieldLayout("state", "25D::PROC"),
        LINKS,
    ),
    SequenceLayout(
        "underlying",
        "USECU",
        SECURITY,
        SequenceLayout(
            "holding",
            "ACCTINFO",
            FieldLayout("account?", "97A::SAFE"),
            FieldLayout("all_accounts?", "97C::SAFE"),
            FieldLayout("balance?", "93B::ELIG"),
        ),
    ),
    RECORD_DATE,
    SequenceLayout(
        "offer",
        "CAOPTN",
        *OPTION,
        FieldLayout("fractions?", "22F::DISF"),
        FieldLayout("is_default", "17B::DFLT"),
        SequenceLayout(
            "securities*",
            "SECMOVE",
            CREDIT,
            SECURITY,
            FieldLayout("quantity?", "36B::ENTL"),
            FieldLayout("cash_in_lieu?", "90B::CINL"),
            FieldLayout("ratio?", "92D::NEWO"),
            PAYMENT_DATE,
        ),
        SequenceLayout(
            "cash*",
            "CASHMOVE",
            CREDIT,
            FieldLayout("amount?", "19B::ENTL"),
            PAYMENT_DATE,
            FieldLayout("rate?", "92AF::*"),
            FieldLayout("price?", "90AB::OFFR"),
        ),
    ),
)
PAYMENT = _text(
    SequenceLayout("general", "GENL", *EVENT, PREPARED),
    SequenceLayout("underlying", "USECU", ACCOUNT, SECURITY, FieldLayout("balance", "93B::CONB")),
    RECORD_DATE,
    SequenceLayout(
        "outcome",
        "CACONF",
        *OPTION,
        SequenceLayout(
            "securities*",
            "SECMOVE",
            CREDIT,
            SECURITY,
            FieldLayout("quantity", "36B::PSTA"),
            POSTED_ON,
        ),
        SequenceLayout(
            "cash*",
            "CASHMOVE",
            CREDIT,
            FieldLayout("amount", "19B::PSTA"),
            POSTED_ON,
            FieldLayout("value_date", "98A::VALU"),
            PAYMENT_DATE,
        ),
    ),
)

CASH_REQUEST = _text(
    FieldLayout("reference", "20"), FieldLayout("wanted+", "12"), FieldLayout("accounts+", "25")
)
CASH = _text(
    FieldLayout("reference", "20"),
    FieldLayout("answers?", "21"),
    FieldLayout("account", "25"),
    FieldLayout("page", "28C"),
    FieldLayout("opening", "60FM"),
    FieldLayout("movements*", "61"),
    FieldLayout("closing", "62FM"),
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


def max_text_length(message_type: str) -> int:
    """The network's limit on a message's text, in characters."""
    return 2000 if message_type.startswith("9") else 10_000
