"""Case-insensitive substring search that needs no particular locale or PostgreSQL extension.

`holds` is the test itself. `Grams` indexes every run of four letters, and so names the few rows
that are worth testing.
"""

import re
import time
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from django.contrib.postgres.search import SearchVectorField
from django.db import connection, models
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models import Func, Value
from django.db.models.sql.compiler import SQLCompiler

from core.database import execute

# The SQL function `search_grams` (depository's migrations) must fold and cut exactly as this does.
GRAM = 4
# Not every keyboard has these letters, so the nearest Russian one finds them too.
ALIKE = str.maketrans("ёәғқңөұүһі", "еагкноуухи")
UNINDEXED_LETTER = re.compile("[^ -~а-я]")
COMMON_GRAMS = """
    SELECT gram FROM pg_stats,
        unnest(most_common_elems::text::text[], most_common_elem_freqs) AS common (gram, share)
    WHERE tablename IN (SELECT indexname FROM pg_indexes WHERE tablename = %s)
    AND gram IS NOT NULL AND share > 0.9
"""


def folded(text: str) -> str:
    return "".join(_lowercase(letter) for letter in text).translate(ALIKE)


def _lowercase(letter: str) -> str:
    small = letter.lower()
    return small if len(small) == 1 and small.isascii() == letter.isascii() else letter


def _forms(letter: str) -> str:
    """A pattern for every letter that folds as this one does."""
    plain = folded(letter)
    small = {plain, *(chr(code) for code, to in ALIKE.items() if chr(to) == plain)}
    forms = {letter, *small, *(one.upper() for one in small if folded(one.upper()) == plain)}
    if len(forms) > 1:
        return f"[{''.join(sorted(forms))}]"
    return f"\\{letter}" if letter.isascii() and not letter.isalnum() else letter


@models.Field.register_lookup
class Holds(models.Lookup):
    """`field__holds=word`: `icontains` knows only the letters of the column's collation."""

    lookup_name = "holds"
    prepare_rhs = False

    def as_sql(self, compiler: SQLCompiler, _connection: BaseDatabaseWrapper) -> tuple[str, Any]:
        column, values = self.process_lhs(compiler, connection)
        text = f'({column})::text COLLATE "C"'
        if self.rhs.isascii():
            return f"strpos(lower({text}), %s) > 0", (*values, self.rhs.lower())
        # An operator would tempt the planner to guess that the word is rare, and to read every row.
        return f"regexp_instr({text}, %s) > 0", (*values, "".join(map(_forms, self.rhs)))


@models.CharField.register_lookup
class Bytewise(models.Transform):
    """Compares in the C collation, to use an index that no other query's plan can
    pick by mistake.
    """

    lookup_name = "bytewise"
    template = '(%(expressions)s COLLATE "C")'


class Grams(Func):
    """What to put in a GIN index, for these columns to be searched."""

    function = "search_grams"
    arg_joiner = " || ' ' || "
    output_field = SearchVectorField()

    def may_hold(self, words: Iterable[str], table: str) -> Func:
        """True of every row that holds all the words, and of a few more."""
        keys = [UNINDEXED_LETTER.sub("_", folded(word)) for word in words]
        # A letter or two begin too many grams, so they are left out if anything longer is known.
        keys = [key for key in keys if len(key) >= GRAM - 1] or keys
        terms = {
            _quoted(key[start : start + GRAM]) + ":*" * (len(key) < GRAM)
            for key in keys
            for start in range(max(1, len(key) - GRAM + 1))
        }
        terms = terms - _common_grams(table, int(time.monotonic()) // 600) or terms
        return Func(
            self,
            Value(" & ".join(sorted(terms))),
            template="%(expressions)s::tsquery",
            arg_joiner=" @@ ",
            output_field=models.BooleanField(),
        )


@lru_cache(maxsize=16)
def _common_grams(table: str, _period: int) -> set[str]:
    """Very common grams, such as leading zeros. They are slow to look up, and rule out little."""
    return {_quoted(gram) for (gram,) in execute(COMMON_GRAMS, table)}


def _quoted(gram: str) -> str:
    return "'{}'".format(gram.replace("\\", "\\\\").replace("'", "''"))
