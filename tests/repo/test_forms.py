"""The repo forms name a repo as its page does, and offer only what can be done."""

from depository.requests.actions import available_actions
from tests.market import BOND
from tests.repo.conftest import repo


def test_a_repo_is_named_without_its_sender(desk, visit):
    seller = desk.person("authoriser", "A")
    repo(desk, by=seller)
    desk.do("R1", "confirm", by="B")
    form = {"reference": "N", "repo": "Repo R1", "reason": "Agreed"}
    visit(desk.person("submitter", "B")).post("/portal/new/repo_annulments/", form)
    assert desk.request("N").repo.key == "A/R1"


def test_only_the_injured_side_is_offered_a_refusal_of_a_second_attempt(desk):
    repo(desk, buyer_account="C-H")
    offered = {
        party: {one.name for one in available_actions(desk.act(party), desk.request("R1"))}
        for party in "AC"
    }
    assert "refuse_retry" in offered["A"] - offered["C"]


def test_a_term_that_is_not_traded_has_no_order_book(desk, visit):
    dealer = visit(desk.person("submitter", "A"))
    pages = [dealer.get(f"/portal/repo/books/auto-{BOND}-{days}/") for days in (7, 8)]
    assert [page.status_code for page in pages] == [200, 404]
