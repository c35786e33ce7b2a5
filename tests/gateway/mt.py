"""MT messages as a back office would type them, and what the depository has sent back."""

from django.core.files.base import ContentFile

from gateway.fin import reading
from gateway.iso15022.inbound import MtInboundFile
from gateway.models import Dispatch
from gateway.sftp import mailboxes
from gateway.uploads import uploads
from tests.market import SHARE

TEXT = """:16R:GENL
:20C::SEME//{reference}
:23G:{function}
{general}:16S:GENL
:16R:TRADDET
{date}
:35B:ISIN {isin}
{trade}:16S:TRADDET
:16R:FIAC
:36B::SETT//{quantity}
{account}
:16S:FIAC
:16R:SETDET
:22F::SETR//TRAD
{settlement}:16R:SETPRTY
{agent}
:16S:SETPRTY
{amount}:16S:SETDET
"""


def block(name, *fields):
    return "".join(f"{line}\n" for line in (f":16R:{name}", *fields, f":16S:{name}"))


def wrapped(number, text, sender="ZZZZKZ22"):
    return f"{{1:F01{sender}AXXX0000000000}}{{2:I{number}DEMOKZ22XXXXN}}{{4:\n{text}-}}\n"


def text_of(number, reference, **changes):
    """A delivers ten shares to B, for KZT 100 if it is against payment."""
    delivers = number >= 542
    usual = {
        "function": "NEWM",
        "date": ":98A::SETT//20260406",
        "isin": SHARE,
        "quantity": "UNIT/10,",
        "account": f":97A::SAFE//{'A' if delivers else 'B'}-H",
        "agent": ":95R::REAG/QOIM/B" if delivers else ":95R::DEAG/QOIM/A",
        "amount": block("AMT", ":19A::SETT//KZT100,") if number % 2 else "",
        **dict.fromkeys(("general", "trade", "settlement"), ""),
    }
    return TEXT.format(reference=reference, **usual | changes)


def instruction(number, reference, **changes):
    return wrapped(number, text_of(number, reference, **changes))


def cancellation(number, reference, of, **changes):
    link = block("LINK", f":20C::PREV//{of}")
    return instruction(number, reference, **{"function": "CANC", "general": link} | changes)


def request(reference, wanted, account, *more):
    fields = (f":20C::SEME//{reference}", ":23G:NEWM", *more, f":13A::REQU//{wanted}")
    return wrapped(549, block("GENL", *fields, f":97A::SAFE//{account}"))


def take(market, party, *texts):
    delivery = MtInboundFile(market.act(party).actor, "".join(texts).encode())
    return delivery.import_rows(delivery.rows(market.now))


def refusals(market, party, *texts):
    return [f"{one.code} {one}" for _row, one in take(market, party, *texts).refused]


def upload(market, actor, text, channel=uploads.API):
    file = ContentFile(text.encode())
    return uploads.receive(actor, market.now, "iso15022", "a.fin", file, channel)


def choose(market, *parties, standard="iso15022"):
    for party in parties:
        market.send("preferences", by=party, participant=party, messages=standard)


def collect(market, party, *types):
    """What has come since the last call. Each is read back, so it must be well formed."""
    mailboxes.deliver(market.now)
    seen = vars(market).setdefault("collected", {})
    files = Dispatch.objects.filter(party=party, pk__gt=seen.get(party, 0)).order_by("pk")
    found = []
    for file in files:
        seen[party] = file.pk
        found += reading.messages_in(file.text)
    assert [one.fault for one in found if one.fault or one.others] == []
    return [one for one in found if not types or int(one.type) in types]


def statuses(values):
    """Such as "MTCH NMAT CMIS"."""
    return [
        " ".join([*one["status"], *(why["reason"][1] for why in one.get("reasons", ()))])
        for one in values["statuses"]
    ]


def linked(values, qualifier="RELA"):
    return dict(link["reference"] for link in values["links"])[qualifier]
