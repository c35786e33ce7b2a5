"""What the forms and their menu look like, whatever the kind of request."""

from lxml import html

from depository.models import User
from depository.requests.kinds import KINDS
from web.common.form_sections import SECTIONS


def test_every_section_starts_at_a_field_of_its_form():
    for name, headings in SECTIONS.items():
        assert headings.keys() <= {field.column for field in KINDS[name].inputs}, name


def test_the_menu_starts_with_what_the_participant_sends_most(market, visit):
    def first(party):
        page = html.fromstring(visit(market.person("submitter", party)).get("/portal/new/").text)
        return page.find_class("q-usual")[0][0].get("href")

    for number in (1, 2):
        market.send(
            "nominee_accounts",
            f"N{number}",
            by="A",
            participant="A",
            nin=f"N{number}",
            holder="Client",
        )
    assert first("A") == "/portal/new/nominee_accounts/" != first("B")


def test_a_date_filter_reads_and_shows_the_readers_format(market, visit):
    market.send("nominee_accounts", "FOUND", participant="A", nin="N1", holder="Client")
    client, day = visit(market.person("operator")), market.now.date()
    User.objects.update(language="ru")
    for typed in (f"{day}", f"{day:%d.%m.%Y}"):
        page = client.get("/admin/lists/requests/", {"received_at": typed}).text
        assert "FOUND" in page and f'name="received_at" value="{day:%d.%m.%Y}"' in page
