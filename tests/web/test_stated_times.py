"""Staff can move any time of the day, so no sentence may take one for granted."""

import ast
import re

from core.management.commands.update_messages import product_modules, sentence_markers
from tests.depository.test_securities import pledge
from tests.market import ROOT, refused

TIME = re.compile(r"\b[0-2]?[0-9]:[0-5][0-9]\b")
AN_EXAMPLE = "Write it like"


def fixed_times(source):
    """Only fixed text, such as a form's guidance, may give a time, and then as the usual one."""
    for call in ast.walk(ast.parse(source)):
        if (
            isinstance(call, ast.Call)
            and (name := getattr(call.func, "id", "")) in sentence_markers()
        ):
            for text in (one.value for one in ast.walk(call) if isinstance(one, ast.Constant)):
                is_usual = name == "_" and "usually" in str(text)
                if TIME.search(str(text)) and not is_usual and AN_EXAMPLE not in text:
                    yield text


def test_no_notice_refusal_or_page_states_a_time_of_its_own():
    assert list(fixed_times('msg("Pay by 17:00, usually.")'))
    sources = [text for path in product_modules() if TIME.search(text := path.read_text())]
    assert sources and [text for source in sources for text in fixed_times(source)] == []
    pages = (ROOT / "templates").rglob("*.html")
    assert [path.name for path in pages if TIME.search(path.read_text())] == []


def test_a_notice_and_a_refusal_state_the_time_as_staff_moved_it(market):
    for day, step, time in (("04-07", "challenges_by", "14:10"), ("04-21", "open", "09:15")):
        market.send("timetable_changes", date=f"2026-{day}", step=step, time=time, reason="Works")
    market.give("A-H", 60)
    market.do(pledge(market).reference, "approve")
    market.do("P1", "enforce", by="C")
    assert "secured party at 2026-04-21 09:15" in market.notices("A")
    with refused("too_late", "2026-04-07 14:10"):
        market.at("04-07 14:10").send(
            "challenges", participant="A", trade_date="2026-04-06", grounds="Wrong."
        )
