"""The docs may name only what exists."""

import re
from pathlib import Path
from typing import get_type_hints
from unittest.mock import patch

import pytest

from core.parameters import PARAMETERS
from depository.requests.field_input import fields_of
from depository.requests.kinds import KINDS, Kind
from depository.requests.reviewed import Reviewed
from tests.market import ROOT, SHARE, refused

MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), *MANUAL]


def read(path: str) -> str:
    return (ROOT / path).read_text()


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_module_test_and_link_that_a_page_names_exists(page):
    text = page.read_text()
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    missing = [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests]
    paths = re.findall(r"`(\w+/[\w/.-]+\.py|examples/[\w-]+)`", text)
    missing += [path for path in paths if not (ROOT / path).exists()]
    for link, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text):
        target = page.parent / link if link else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            missing.append(f"{link}#{anchor}")
    assert missing == []


def test_the_readme_links_to_every_page():
    links = {ROOT / link for link in re.findall(r"\]\(([\w./-]+)", read("README.md"))}
    assert set(MANUAL) - links == set()


def test_the_hooks_reference_names_real_hooks():
    page = read("docs/contributors/hooks.md").partition("## Actions")[0]
    cells = " ".join(re.findall(r"^\| (`.+?) \|", page, re.MULTILINE))
    declared = {*dir(Reviewed), *get_type_hints(Kind)}
    assert {"check", "start"} <= set(re.findall(r"`(\w+)`", cells)) <= declared


@pytest.mark.parametrize("page", ["docs/rulebook.md", "docs/reference/clauses.md"])
def test_the_rules_name_real_kinds_and_parameters(page):
    names = set(re.findall(r"`(?!test_)([a-z]+_[a-z_]+)`", read(page)))
    assert names <= {*KINDS, *PARAMETERS}


def test_the_rulebook_gives_every_assumed_figure():
    assumed = read("docs/rulebook.md").partition("## Assumed figures")[2].partition("\n## ")[0]
    assert dict(re.findall(r"^\| `(\w+)` \| (.+?) \|", assumed, re.MULTILINE)) == {
        name: parameter.default for name, parameter in PARAMETERS.items() if not parameter.source
    }


def test_the_file_reference_gives_every_kinds_columns():
    page = read("docs/reference/kinds.md")
    for name, kind in KINDS.items():
        columns = ", ".join(f.column if f.required else f"[{f.column}]" for f in fields_of(kind))
        assert kind.internal or re.search(rf"`{name}` .*\| {re.escape(columns)} \|", page), name


def test_the_example_of_a_new_kind_works(market):
    [example] = re.findall(r"```python(.+?)```", read("CONTRIBUTING.md"), re.S)
    market.give("A-H", 5)
    with patch.dict(KINDS):
        exec(example, {"__name__": "holding_letters"})
        assert market.granted("holding_letters", account="A-H", isin=SHARE).status == "completed"
        with refused("not_allowed", "holds none"):
            market.send("holding_letters", account="B-H", isin=SHARE)
