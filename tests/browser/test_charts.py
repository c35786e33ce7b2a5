import pytest
from playwright.sync_api import expect

from tests.market import SHARE

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("user", "area"), [("broker-a", "portal"), ("operator", "admin")])
def test_a_chart_shows_its_values_to_the_pointer_and_the_keyboard(browse, user, area):
    page = browse(user)
    page.goto(f"/{area}/products/{SHARE}/")
    shown = expect(page.locator(".q-tip:visible"))
    shown.to_have_count(0)
    page.get_by_role("img", name="Last price: 2,415").hover()
    shown.to_contain_text("2,415")
    page.mouse.move(0, 0)
    page.locator(".q-point[tabindex='0']").focus()
    page.keyboard.press("ArrowLeft")
    shown.to_contain_text("2,475")
