"""The catalogue is edited by hand. These tests name whatever it lacks, or no longer needs."""

import ast
import re
from datetime import date
from decimal import Decimal
from gettext import GNUTranslations

import pytest
from babel.messages.pofile import read_po
from django.utils import translation

from billing.models import Charge
from core.fields import Choice, Choices, DayKind
from core.management.commands.update_messages import (
    calls_in_code,
    has_words,
    placeholders,
    sentences_in_code,
)
from core.messages import Message, cite_rule, label_for, msg, read_wordings
from core.parameters import PARAMETERS
from core.refusals import CODES
from depository.kinds.market_rules import ParameterName
from depository.models import DeliveryFailure, Notice, Request, User
from depository.requests.kinds import KINDS
from fails.models import FundMovement
from ledger.models import Entry
from tests.market import ROOT, SHARE
from web.templatetags.documents import TONE_OF

FOLDER = ROOT / "locale/ru/LC_MESSAGES"
IS_WORD = "For core.messages.label_for."


@pytest.fixture(scope="module")
def catalogue():
    with (FOLDER / "django.po").open("rb") as file:
        return {message.id: message for message in read_po(file) if message.id}


def outcomes(node):
    if isinstance(node, ast.IfExp):
        return [*outcomes(node.body), *outcomes(node.orelse)]
    return [node.value] if isinstance(node, ast.Constant) else []


def sentences():
    found = [*sentences_in_code(), *filter(None, read_wordings().values())]
    for name, first in calls_in_code():
        if name == "Badge":
            found += [label_for(code).template for code in outcomes(first)]
    for path in sorted((ROOT / "templates").rglob("*.html")):
        found += [text for _q, text in re.findall(r"""translate (["'])(.+?)\1""", path.read_text())]
    return [text for text in found if has_words(text)]


def declared_words():
    fields = [parameter.field for parameter in PARAMETERS.values()]
    codes = {*TONE_OF, *CODES, *DeliveryFailure.Outbox.labels}
    for kind in KINDS.values():
        actions = kind.actions.values()
        fields += [*kind.fields.values(), *(one for a in actions for one in a.takes.values())]
        codes |= {*kind.open_statuses, *(status for action in actions for status in action.when)}
    for field in fields:
        if isinstance(field, Choice | Choices) and not isinstance(field, ParameterName):
            codes |= {f"{one} day" if isinstance(field, DayKind) else one for one in field.options}
    return {label_for(code).template for code in codes}


def test_every_sentence_is_translated_and_none_is_left_over(catalogue):
    wanted = {*sentences(), *declared_words()}
    assert sorted(wanted - catalogue.keys()) == []
    spare = [one for text, one in catalogue.items() if text not in wanted]
    assert [one.id for one in spare if IS_WORD not in one.user_comments] == []


def test_a_translation_keeps_its_figures_and_rule_numbers(catalogue):
    for english, message in catalogue.items():
        assert message.string and placeholders(message.string) == placeholders(english), english
        assert set(re.findall(r"\d+\.\d+\.\d+", english)) <= set(
            re.findall(r"\d+\.\d+\.\d+", message.string)
        ), english


def test_the_compiled_catalogue_is_current(catalogue):
    with (FOLDER / "django.mo").open("rb") as file:
        compiled = GNUTranslations(file)
    stale = [text for text, one in catalogue.items() if compiled.gettext(text) != one.string]
    assert not stale, "run .venv/bin/pybabel compile -D django -d locale"


def test_every_status_and_cause_in_the_demo_has_russian_words(demo, catalogue):
    codes = {
        *Request.objects.values_list("status", flat=True),
        *Charge.objects.values_list("kind", flat=True),
        *Entry.objects.values_list("cause", flat=True),
        *FundMovement.objects.values_list("reason", flat=True),
    }
    assert sorted({label_for(code).template for code in codes} - catalogue.keys()) == []
    with translation.override("ru"):
        assert all(re.search("[а-я]", str(notice.text)) for notice in Notice.objects.all())


def test_a_user_chooses_russian_and_is_refused_in_it(market, visit):
    user = market.person("submitter", "A")
    client = visit(user)
    client.post("/language/", {"language": "ru"})
    assert User.objects.get(pk=user.user_id).language == "ru"
    form = {"reference": "L1", "account": "A-H", "isin": SHARE, "quantity": "-1500"}
    page = client.post("/portal/new/lodgements/", form).text
    assert "Зачисление из реестра" in page and "-1\xa0500: число отрицательное." in page


def inflected(term):
    stems = (one.rstrip("аиейоыья") for one in term.split())
    return (
        r"\b"
        + " ".join(
            rf"{stem}[аиейомухыьявг]{{1,3}}" if stem != one else rf"{one}\w*"
            for stem, one in zip(stems, term.split(), strict=True)
        )
        + r"\b"
    )


def test_the_catalogue_keeps_to_the_glossary(catalogue):
    glossary = (ROOT / "docs/russian.md").read_text()
    rows = re.findall(r"^\| [a-z].*? \| (.+?) \|(.*?)\|$", glossary, re.MULTILINE)
    text = " ".join(one.string for one in catalogue.values()).lower()
    assert len(rows) > 15
    for term, avoided in rows:
        assert re.search(inflected(term.split(",")[0]), text), term
        for other in filter(None, avoided.strip().split(", ")):
            assert not re.search(inflected(other), text), other


def test_a_stored_sentence_shows_numbers_and_dates_as_its_reader_writes_them():
    values = [Decimal("9030.5"), date(2026, 4, 6), label_for("pending")]
    with translation.override("ru"):
        stored = msg("{values}", values=values).to_json()
        assert str(Message.from_json(stored)).startswith("9\xa0030,5, 06.04.2026, ")
        assert str(cite_rule("Attachment 2, Annex 4")) == "Приложение 2, приложение 4"
    assert str(Message.from_json(stored)) == "9,030.5, 2026-04-06, pending"
