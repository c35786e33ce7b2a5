import time


def test_a_firms_people_share_a_limit_of_which_one_can_use_only_half(
    market, visit, settings, monkeypatch
):
    one, two, three = (visit(market.person("submitter", "A")) for _person in range(3))
    stranger = visit(market.person("submitter", "B"))
    settings.PORTAL_PAGES_A_MINUTE, now = 4, time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    answers = [client.get("/portal/") for client in (one, one, one, two, two, three, stranger)]
    assert [answer.status_code for answer in answers] == [200, 200, 429, 200, 200, 429, 200]
    now += int(answers[2]["Retry-After"])
    assert one.get("/portal/").status_code == 200
