from core.documents import Table
from fails.models import Fail


def test_open_business_is_reached_from_three_pages_and_shows_every_type_of_record(demo, visit):
    client, filled = visit("auditor"), set()
    failed = Fail.objects.get(obligation__reference="Z-2").obligation_id
    for path in ("", "participants/Z/", f"fails/{failed}/"):
        assert "/admin/participants/Z/open/" in client.get(f"/admin/{path}").text
    for code in "AC":
        blocks = client.get(f"/admin/participants/{code}/open/").context["blocks"]
        filled |= {str(block.title) for block in blocks if isinstance(block, Table) and block.rows}
    assert filled >= {
        "Repos",
        "Futures positions",
        "Loans",
        "Pledges",
        "Debts",
        "Injured participants",
    }
