import pytest
from django.core import mail

from core.actors import APPLICANT
from depository.models import Account, Participant, Product, User
from depository.notifications import outbox
from tests.market import SHARE, refused

APPLICATION = {
    "participant": "D",
    "name": "Broker D",
    "roles": "member",
    "account_types": "house settlement",
    "username": "broker-d",
    "email": "d@example.invalid",
    **dict.fromkeys(
        ("has_connection", "has_it_support", "has_recovery_site", "has_continuity_plan"), "yes"
    ),
}
WAIVER = {
    "participant": "A",
    "sought": "waiver",
    "rule": "3.5.8",
    "background": "Facts.",
    "reasons": "R",
    "impact": "I",
}


def test_admission_creates_the_participant_its_accounts_and_an_invitation(market):
    with refused("not_allowed", "2.5.1"):
        market.send("applications", by=APPLICANT, **APPLICATION | {"has_recovery_site": "no"})
    market.send("applications", "PAF", by=APPLICANT, **APPLICATION)
    first, second = market.person("operator"), market.person("operator")
    with refused("not_allowed", "document is missing"):
        market.do("PAF", "approve", by=first)
    market.attach("PAF", first, *market.request("PAF").documents)
    market.do("PAF", "approve", by=first)
    market.do("PAF", "countersign", by=second)
    outbox.send_mail()
    assert list(Account.objects.filter(participant="D").values_list("code", flat=True)) == [
        "D-H",
        "D-S",
    ]
    assert User.objects.get(username="broker-d").is_administrator
    assert any(
        "/reset/" in message.body and message.to == ["d@example.invalid"] for message in mail.outbox
    )


def test_a_rejected_applicant_is_told_by_mail(market):
    market.send("applications", "PAF", by=APPLICANT, **APPLICATION)
    market.do("PAF", "reject", reason="No licence")
    outbox.send_mail()
    assert [(m.to, "No licence" in m.body) for m in mail.outbox] == [(["d@example.invalid"], True)]


def test_powers_of_attorney_decide_who_may_sign_and_until_when(market):
    named, other = market.person("submitter", "A"), market.person("submitter", "A")
    market.granted(
        "powers_of_attorney", participant="A", username=named.name, valid_until="2026-04-06"
    )
    lodgement = {"account": "A-H", "isin": SHARE, "quantity": 1}
    assert market.send("lodgements", by=named, **lodgement).status == "pending"
    with refused("forbidden", "power of attorney"):
        market.send("lodgements", by=other, **lodgement)
    with refused("forbidden", "power of attorney"):
        market.at("04-07 09:00").send("lodgements", by=named, **lodgement)


def test_a_responsible_person_certifies_compliance(market):
    market.send(
        "responsible_persons",
        "RP",
        participant="A",
        name="Officer",
        position="CO",
        email="o@example.invalid",
    )
    with refused("not_allowed", "2.9.3"):
        market.send("compliance_certificates", person="A/RP", period_end="2026-03-31")
    market.do("RP", "approve")
    market.do("RP", "call_for_certificate", due_date="2026-04-30")
    assert "due by 2026-04-30" in market.notices("A")
    market.granted("compliance_certificates", person="A/RP", period_end="2026-03-31")
    assert market.request("RP").certificate_due is None


def test_a_suspended_participant_performs_but_takes_on_nothing(market):
    market.trade("T1", "A-H", "B-H", 10, 1)
    market.credit("B", 10)
    market.send("participant_statuses", participant="A", status="suspended", reason="Arrears")
    with refused("not_allowed", "suspended"):
        market.trade("T2", "A-H", "B-H", 1, 1)
    with refused("not_allowed", "suspended"):
        market.send("uplifts", account="A-H", isin=SHARE, quantity=1)
    market.give("A-O", 10)
    market.send("transfers", isin=SHARE, quantity=10, from_account="A-O", to_account="A-H")
    assert market.at("04-08 11:30").obligation("T1").status == "settled"


def test_termination_needs_a_clean_slate_and_ends_its_sign_ins(market):
    user = market.person("submitter", "C")
    market.credit("B", 1)
    with refused("not_allowed", "cash"):
        market.send("participant_statuses", participant="B", status="terminated", reason="Asked")
    market.send("participant_statuses", participant="C", status="terminated", reason="Asked")
    assert not User.objects.get(pk=user.user_id).is_active
    assert Account.objects.get(pk="C-H").closed_on


def test_an_administrator_manages_only_its_own_users(market):
    boss, outsider = (
        market.person("authoriser", "A", is_administrator=True),
        market.person("viewer", "B"),
    )
    new = {"username": "clerk", "email": "c@example.invalid"}
    with refused("not_allowed", "role"):
        market.send("users", by=boss, participant="A", role="supervisor", **new)
    with refused("forbidden"):
        market.send("users", by=boss, role="supervisor", **new)
    market.send("users", by=boss, participant="A", role="viewer", **new)
    market.send("user_changes", by=boss, participant="A", username="clerk", role="submitter")
    assert User.objects.get(username="clerk").role == "submitter"
    with refused("unknown"):
        market.send("user_changes", by=boss, participant="A", username=outsider.name, active="no")


def test_a_product_is_admitted_and_announced(market):
    fields = {
        "participant": "A",
        "isin": "KZX000000054",
        "name": "Carbon unit",
        "kind": "environmental",
    }
    fields |= {
        "currency": "KZT",
        "cfi": "TTNXXX",
        "fisn": "STEPPE/CARBON",
        "market": "M",
        "registry": "R",
        "arrangements": "Daily",
    }
    with refused("not_allowed", "sanctions"):
        market.send("product_admissions", free_of_sanctions="no", **fields)
    with refused("invalid", "CFI"):
        market.send("product_admissions", free_of_sanctions="yes", **fields | {"cfi": "ZZZZZZ"})
    market.granted("product_admissions", free_of_sanctions="yes", **fields)
    assert Product.objects.get(pk="KZX000000054").fisn == "STEPPE/CARBON"
    assert "Carbon unit) is admitted" in market.notices("K")


def test_a_loan_needs_approvals_and_an_agreement_and_is_returned_in_parts(market):
    market.give("A-H", 100)
    loan = {
        "isin": SHARE,
        "quantity": 50,
        "from_account": "A-H",
        "to_account": "C-H",
        "purpose": "market_making",
    }
    with refused("not_allowed", "approved lender"):
        market.send("loans", **loan)
    market.granted("approvals", participant="A", approval="lender")
    market.granted("approvals", participant="C", approval="borrower")
    with refused("not_allowed", "6.3.2"):
        market.send("loans", **loan)
    market.granted("lending_agreements", borrower="C", lender="A", master="gmsla_2010")
    market.at("10:00").granted("loans", "LN", **loan)
    back = {"loan": "A/LN", "isin": SHARE, "from_account": "C-H", "to_account": "A-H"}
    market.granted("loan_returns", quantity=20, **back)
    assert (market.status("LN"), market.request("LN").outstanding) == ("on_loan", 30)
    with refused("not_allowed", "30"):
        market.send("loan_returns", quantity=31, **back)
    market.granted("loan_returns", quantity=30, **back)
    assert (market.status("LN"), market.held("A-H")) == ("returned", 100)
    assert Participant.objects.get(pk="C").approvals == ["borrower"]


@pytest.mark.parametrize("confidential", ["yes", "no"])
def test_a_waiver_is_questioned_decided_billed_and_published_unless_confidential(
    market, confidential
):
    market.send("fees", activity="waiver_hour", price=1000)
    with refused("not_allowed", "urgent"):
        market.send("waivers", needed_by="2026-04-17", **WAIVER)
    market.send("waivers", "WV", needed_by="2026-04-20", **WAIVER)
    assert market.do("WV", "ask", question="Why?").waiting_on == ["A"]
    market.do("WV", "answer", by="A", answer="Because.")
    market.do("WV", "record_time", hours="2.5", advisers=300)
    market.do("WV", "decide", outcome="declined", grounds="No need.", confidential=confidential)
    assert market.report("charges", "kind amount due_date") == [
        "advisers 300 2026-04-20",
        "waiver_fee 2500 2026-04-20",
    ]
    assert "No need." not in market.at("04-07 17:00").notices("B")
    assert ("No need." in market.at("18:00").notices("B")) == (confidential == "no")
