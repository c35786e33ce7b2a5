"""Going through the review page, as a browser would."""

import re
from html import unescape


def review(client, rows=(), action="next", area="admin", **more):
    items = [f"{row.pk}:{row.version}" for row in rows]
    return client.post(f"/{area}/queue/", {"item": items, "action": action, **more}, follow=True)


def sign(client, page, **typed):
    hidden = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page.text))
    body = {name: unescape(value) for name, value in hidden.items()} | {"confirm": "", **typed}
    return client.post(page.request["PATH_INFO"], body, follow=True)


def words(page):
    return " ".join(unescape(re.sub("<[^>]+>", " ", page.text)).split())
