"""Searches notices by the words that a reader sees, although they are stored as templates."""

import re
from collections.abc import Sequence
from functools import cache, reduce
from operator import and_, or_

from django.conf import settings
from django.db.models import F, Func, JSONField, Q, TextField, Value
from django.db.models.fields.json import HasAnyKeys
from django.db.models.functions import Cast
from django.db.models.lookups import Regex
from django.utils.translation import trans_real

from core.acts import Act
from core.messages import read_wordings
from core.text_search import Holds, folded
from depository.models import Participant, Product
from web.common.list_search import MIN_TEXT_LENGTH, contains_words
from web.common.names import PARTICIPANTS, SECURITIES

PLACEHOLDER = r"\{\w+[:}]"
RUSSIAN_DATE = re.compile(r"(\d\d)\.(\d\d)\.(\d{4})")
NUMBER = re.compile(r"[\d,.]+")
STORED = Cast("message", TextField())
# The English and the values: the stored text without its keys and placeholders.
ENGLISH = Func(
    STORED,
    *map(Value, (rf'"\w+": |{PLACEHOLDER}', "", "g")),
    function="regexp_replace",
    output_field=TextField(),
)
TEMPLATES = Func(
    F("message"),
    template="jsonb_path_query_array(%(expressions)s, '$.**.template')",
    output_field=JSONField(),
)


def by_words_shown(_act: Act, words: Sequence[str]) -> Q:
    bare = (word.strip(".,:;()“”«»") or word for word in words)
    return reduce(and_, map(_shows, bare))


def _shows(word: str) -> Q:
    conditions = [Q(Holds(ENGLISH, spelling)) for spelling in sorted(_as_stored(word))]
    sought = folded(word)
    if templates := [english for english, text in _translations() if sought in text]:
        conditions.append(Q(HasAnyKeys(TEMPLATES, templates)))
    if len(word) >= MIN_TEXT_LENGTH:
        conditions += _by_name(word)
    return reduce(or_, conditions)


def _by_name(word: str) -> list[Q]:
    """A page shows the names of securities and participants, and a notice stores their codes."""
    found = [
        (SECURITIES, Product.objects.filter(contains_words([word], ["ticker", "name"]))),
        (PARTICIPANTS, Participant.objects.filter(contains_words([word], ["name"]))),
    ]
    return [
        Q(Regex(STORED, rf'"({"|".join(keys)})": (\[[^]]*)?"({"|".join(map(re.escape, codes))})"'))
        for keys, rows in found
        if (codes := list(rows.values_list("pk", flat=True)))
    ]


def _as_stored(word: str) -> set[str]:
    """A date is stored as in ISO 8601, a number without its groups, and money in minor units."""
    if day := RUSSIAN_DATE.fullmatch(word):
        return {word, "-".join(reversed(day.groups()))}
    if NUMBER.fullmatch(word):
        return {word, word.replace(",", ""), word.replace(",", "."), re.sub("[,.]", "", word)}
    return {word}


@cache
def _translations() -> list[tuple[str, str]]:
    """Each template that may be stored, with each way in which it reads now, folded."""
    catalogues = [vars(trans_real.translation(code))["_catalog"] for code, _ in settings.LANGUAGES]
    texts = [pair for one in catalogues for pair in one.items() if isinstance(pair[0], str)]
    for old, new in read_wordings().items():
        texts += [(old, one.get(new, new)) for one in catalogues if new]
    return [(stored, folded(re.sub(PLACEHOLDER, "", text))) for stored, text in texts if stored]
