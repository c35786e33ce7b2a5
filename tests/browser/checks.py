SIDEWAYS = """[document.documentElement, ...document.querySelectorAll(".q-scroll")]
    .some(one => one.scrollWidth > one.clientWidth + 1)"""


def faults_of(page, axe):
    """A table that scrolls within its card counts too."""
    violations = axe.run(page).response["violations"]
    serious = [one for one in violations if one["impact"] in ("serious", "critical")]
    found = [(one["id"], one["nodes"][0]["html"][:150]) for one in serious]
    return found + ["scrolls sideways"] * page.evaluate(SIDEWAYS)
