"""Text search in lists: over a row's own text, the labels of its choices, and the accounts,
securities and participants that it names.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import and_, or_

from django.conf import settings
from django.db.models import BooleanField, Exists, F, Func, Model, OuterRef, Q, QuerySet
from django.utils import translation

from core.acts import Act
from core.database import M, execute
from core.messages import Translatable, label_for
from core.text_search import Grams, folded
from depository.models import Account, Participant, Product
from depository.models.parties import ACCOUNT_GRAMS
from web.common.row_counts import estimate

# Up to this many rows, a search reads them all.
SMALL = 20_000
# With more matches than this, reading the rows in order soon fills a page.
MANY = 20_000
MOST_KEYS = 2000
MOST_WORDS = 8
# A shorter text matches too many names and labels to be useful.
MIN_TEXT_LENGTH = 3
RUSSIAN_ENDING = re.compile("(?<=[а-я]{4})н?[аеиоуыьюя]{0,2}[вмх]?$")

# A field path, or a function that builds a condition from the words typed (empty if nothing can
# match). A path ending in `__icontains` matches substrings, and `__exact` a whole code.
SearchField = str | Callable[[Act, Sequence[str]], Q]
Choices = Callable[[], Iterable[tuple[str, Translatable]]]
ACCOUNT_TEXTS = ("code__icontains", "holder__icontains", "nin__icontains")
PRODUCT_TEXTS = ("isin__icontains", "ticker__icontains", "name__icontains", "issuer__icontains")
PARTICIPANT_TEXTS = ("code__icontains", "name__icontains")

_known_large: set[str] = set()


def search_rows(
    act: Act,
    rows: QuerySet[M],
    text: str,
    sought: Sequence[SearchField],
    grams: Grams | None = None,
) -> QuerySet[M]:
    """Rows that match every word, in any order. `grams` is the index on the substring paths."""
    if not (words := text.split()[:MOST_WORDS]):
        return rows
    paths = [one for one in sought if isinstance(one, str)]
    in_texts = contains_words(words, [path for path in paths if path.endswith("__icontains")])
    others = [Q(**{path: " ".join(words).upper()}) for path in paths if path.endswith("__exact")]
    others += [found for one in sought if callable(one) and (found := one(act, words))]
    if grams and _is_large(rows):
        # Query each index first, since the planner would scan the table for a rare text.
        likely = rows.filter(grams.may_hold(words, rows.model._meta.db_table))
        if estimate(likely) <= MANY:
            in_texts = _by_keys(act, likely, in_texts, MANY)
        others = [_by_keys(act, rows, condition, MOST_KEYS) for condition in others]
    wanted = reduce(or_, others, in_texts)
    return rows.filter(wanted) if wanted else rows.none()


def contains_words(words: Sequence[str], paths: Sequence[str]) -> Q:
    lookups = [f"{path.removesuffix('__icontains')}__holds" for path in paths]
    each = (reduce(or_, (Q(**{lookup: one}) for lookup in lookups), Q()) for one in words)
    return reduce(and_, each)


def _is_large(rows: QuerySet[Model]) -> bool:
    """Whether there are over `SMALL` rows. Such tables only grow, so a yes is cached."""
    beyond = rows.order_by()[SMALL : SMALL + 1]
    if (query := str(beyond.query)) not in _known_large and beyond.exists():
        _known_large.add(query)
    return query in _known_large


def _by_keys(act: Act, rows: QuerySet[Model], condition: Q, most: int) -> Q:
    """Replace a condition with the keys of its matching rows, unless there are over `most`."""
    query, values = rows.filter(condition).order_by().values_list("pk").query.sql_with_params()
    # MATERIALIZED plans the query without the limit, which would make a table scan look cheap. The
    # statement starts with SELECT, since a preview treats any other as a write.
    keys = f"WITH found AS MATERIALIZED ({query}) SELECT * FROM found LIMIT %s"
    if (asked := f"{query} {values} {most}") not in act.found:
        act.found[asked] = execute(f"SELECT * FROM ({keys}) AS keys", *values, most + 1)
    if len(found := act.found[asked]) > most:
        return condition
    return Q(pk__any=[key for (key,) in found]) if found else Q()


def in_keys(path: str, keys: Iterable[object]) -> Q:
    return Q(**{f"{path}__in": found}) if (found := list(keys)) else Q()


def by_choice(path: str, choices: Choices) -> SearchField:
    """Search a choice, such as a status or a kind, by its label in any language."""

    def condition(_act: Act, words: Sequence[str]) -> Q:
        # The longest part must be long enough, or the account B-O would match "open in bulk".
        if max(map(len, _parts(" ".join(words))), default=0) < MIN_TEXT_LENGTH:
            return Q()
        stems = [RUSSIAN_ENDING.sub("", folded(part)) for part in _parts(" ".join(words))]
        options, found = list(choices()), set()
        for language, _name in settings.LANGUAGES if stems else ():
            with translation.override(language):
                for code, label in options:
                    parts = _parts(folded(str(label)))
                    is_named = all(any(part.startswith(stem) for part in parts) for stem in stems)
                    if is_named or code == words[0].lower():
                        found.add(code)
        return in_keys(path, sorted(found))

    return condition


def _parts(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text)


def choices_in_use(rows: QuerySet[Model], path: str) -> Choices:
    """The choices found in the data, for a column whose codes are not declared in one place."""
    return lambda: [
        (code, label_for(code))
        for code in rows.order_by(path).values_list(path, flat=True).distinct()
    ]


def _by_named_rows(
    rows: QuerySet[Model], texts: Sequence[str], paths: Sequence[str]
) -> SearchField:
    def condition(_act: Act, words: Sequence[str]) -> Q:
        keys = list(rows.filter(_name_condition(words, texts)).values_list("pk", flat=True))
        return reduce(or_, (in_keys(path, keys) for path in paths))

    return condition


def _name_condition(words: Sequence[str], texts: Sequence[str]) -> Q:
    whole = "".join(words)
    return contains_words(words, texts) if len(whole) >= MIN_TEXT_LENGTH else Q(pk=whole.upper())


def by_product(*paths: str) -> SearchField:
    return _by_named_rows(Product.objects.all(), PRODUCT_TEXTS, paths)


def by_participant(*paths: str) -> SearchField:
    return _by_named_rows(Participant.objects.all(), PARTICIPANT_TEXTS, paths)


def visible_accounts(act: Act) -> QuerySet[Account]:
    everyone = Account.objects.all()
    return everyone if act.actor.is_staff else everyone.filter(participant=act.actor.party)


def by_account(*paths: str, is_array: bool = False) -> SearchField:
    """Search the viewer's own accounts only, so that no search reveals the other side's client."""

    def condition(act: Act, words: Sequence[str]) -> Q:
        found = visible_accounts(act)
        if len("".join(words)) < MIN_TEXT_LENGTH:
            found = found.filter(_name_condition(words, ACCOUNT_TEXTS))
        else:
            found = search_rows(act, found, " ".join(words), ACCOUNT_TEXTS, ACCOUNT_GRAMS)
        if not (codes := list(found.order_by().values_list("pk", flat=True)[: MOST_KEYS + 1])):
            return Q()
        if len(codes) <= MOST_KEYS:
            lookup = "overlap" if is_array else "any"
            return reduce(or_, (Q(**{f"{path}__{lookup}": codes}) for path in paths))
        return reduce(or_, (_names_one_of(found, path, is_array) for path in paths))

    return condition


def _names_one_of(found: QuerySet[Account], path: str, is_array: bool) -> Q:
    if not is_array:
        return Q(Exists(found.filter(code=OuterRef(path))))
    is_named = Func(
        F("code"),
        OuterRef(path),
        template="%(expressions)s)",
        arg_joiner=" = ANY(",
        output_field=BooleanField(),
    )
    return Q(**{f"{path}__len__gt": 0}) & Q(Exists(found.filter(is_named)))
