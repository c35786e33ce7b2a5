"""The menu beside every page. Each site declares its own entries."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from django.utils.translation import gettext_lazy as _

from core.documents import Link
from core.messages import Translatable
from depository.notifications import inbox
from web.common import tables  # noqa: F401 (it declares the lists)
from web.common.listing import LISTINGS
from web.common.page_context import PageContext

MOST_UNREAD = 99


class Shortcut(NamedTuple):
    """A page of everyday use, which is always in sight."""

    icon: str
    link: Link
    # Shown beside it, unless it is empty.
    figure: str = ""


class Section(NamedTuple):
    icon: str
    title: Translatable
    links: Sequence[Link]


def lists(*names: str) -> list[Link]:
    return [Link(LISTINGS[name].title, "list", name) for name in names]


def _shared_shortcuts(ctx: PageContext) -> Iterator[Shortcut]:
    unread = inbox.unread(ctx.actor)[: MOST_UNREAD + 1].count()
    figure = f"{MOST_UNREAD}+" if unread > MOST_UNREAD else str(unread or "")
    yield Shortcut("bell", Link(_("Inbox"), "list", "notices"), figure)
    if ctx.actor.may_write:
        yield Shortcut("plus", Link(_("New request"), "menu"))
        yield Shortcut("upload", Link(_("Import a file"), "new_upload"))


def _current(ctx: PageContext, links: Sequence[Link]) -> Link | None:
    """Of the entries that lead to this page, the narrowest whose filters are in force."""
    asked = ctx.request.GET.dict().items()
    return max(
        (link for link in links if ctx.url(link).partition("?")[0] == ctx.request.path),
        key=lambda link: (link.query.items() <= asked, len(link.query)),
        default=None,
    )


def menu(
    ctx: PageContext, shortcuts: Sequence[Shortcut], sections: Sequence[Section]
) -> dict[str, Any]:
    """The frame's context. The section that holds the page is unfolded."""
    shortcuts = [*shortcuts, *_shared_shortcuts(ctx)]
    links = [*(one.link for one in shortcuts), *(link for one in sections for link in one.links)]
    here = _current(ctx, links)
    return {
        "shortcuts": shortcuts,
        "sections": [(one, here in one.links) for one in sections],
        "here": here,
    }
