"""A stored message is still read, in both languages, after its sentence has been reworded."""

from django.utils import translation

from core.management.commands.update_messages import faults, sentences_in_code, updated
from core.messages import Message, read_wordings


def test_the_table_has_every_sentence_and_a_successor_for_each_that_has_gone():
    table, sentences = read_wordings(), sentences_in_code()
    assert table == updated(table, sentences), "Run `./run update_messages`."
    assert not (found := list(faults(table, sentences))), "\n".join(found)


def test_a_sentence_that_was_reworded_twice_leads_to_its_latest_wording():
    table = {"First {a}": "Second {a}", "Second {a}": "Third", "Gone": "Gone", "Back": "Third"}
    assert updated(table, {"Third", "Back"}) == {
        "First {a}": "Third",
        "Second {a}": "Third",
        "Third": None,
        "Gone": "Gone",
        "Back": None,
    }


def test_a_missing_successor_and_one_that_needs_more_values_are_named():
    vanished, too_demanding = faults({"Gone": None, "By 17:00": "By {time}"}, {"By {time}"})
    assert vanished.startswith("“Gone” has left the code")
    assert too_demanding.startswith("“By {time}” cannot replace “By 17:00”")


def test_what_a_release_stored_reads_in_todays_words_and_in_russian():
    reworded = {"template": "business", "values": {}}
    deleted = {
        "template": "{party} gives up its right to a penalty (Rules 37-2).",
        "values": {"party": "A"},
    }
    nested = Message.from_json({"template": "{a}: {b}", "values": {"a": reworded, "b": deleted}})
    assert str(nested) == "business day: A gives up its right to a penalty (Rules 37-2)."
    with translation.override("ru"):
        assert "business" not in str(nested) and "неустойк" in str(nested)
