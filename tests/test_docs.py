"""The docs may name only what exists."""

import re
from unittest.mock import patch

import pytest

from core.parameters import PARAMETERS
from depository.requests.field_input import fields_of
from depository.requests.kinds import KINDS
from tests.market import ROOT, SHARE, refused

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RULEBOOK = (ROOT / "docs/rulebook.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_module_test_and_link_that_a_page_names_exists(page):
    text = page.read_text()
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    missing = [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests]
    paths = re.findall(r"`(\w+/[\w/.-]+\.py|examples/[\w-]+)`", text)
    missing += [path for path in paths if not (ROOT / path).exists()]
    links = re.findall(r"\]\(([\w./-]+)[#)]", text)
    missing += [link for link in links if not (page.parent / link).exists()]
    assert missing == []


def test_the_rulebook_map_names_real_kinds_and_gives_every_assumed_figure():
    names = set(re.findall(r"`(?!test_)([a-z]+_[a-z_]+)`", RULEBOOK))
    assert names <= {*KINDS, *PARAMETERS}
    assumed = RULEBOOK.partition("## Assumed figures")[2]
    assert dict(re.findall(r"^\| `(\w+)` \| (.+?) \|", assumed, re.MULTILINE)) == {
        name: parameter.default for name, parameter in PARAMETERS.items() if not parameter.source
    }


def test_the_file_reference_gives_every_kinds_columns():
    page = (ROOT / "docs/formats.md").read_text()
    for name, kind in KINDS.items():
        columns = ", ".join(f.column if f.required else f"[{f.column}]" for f in fields_of(kind))
        assert kind.internal or re.search(rf"`{name}` .*\| {re.escape(columns)} \|", page), name


def test_the_architectures_example_of_a_new_kind_works(market):
    [example] = re.findall(r"```python(.+?)```", (ROOT / "docs/architecture.md").read_text(), re.S)
    market.give("A-H", 5)
    with patch.dict(KINDS):
        exec(example, {"__name__": "holding_letters"})
        assert market.granted("holding_letters", account="A-H", isin=SHARE).status == "completed"
        with refused("not_allowed", "holds none"):
            market.send("holding_letters", account="B-H", isin=SHARE)
