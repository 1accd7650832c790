import gc
import os
import shutil
from collections import Counter
from contextlib import closing
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from pp_shutoff.support.compiled import compile_all

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    phases=[
        Phase.explicit,
        Phase.generate,
    ],  # shrinking a seed takes minutes, and simplifies nothing
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Copies of nets are many small objects: at the default, collecting takes a tenth of the time.
gc.set_threshold(50_000)


def pytest_addoption(parser):
    parser.addoption("--sweeps", action="store_true", help="run all cases of the long sweeps")


def pytest_collection_modifyitems(config, items):
    """Without --sweeps, a test marked `sweep` runs only its first `quick` cases."""
    seen = Counter()

    def runs(item):
        mark = item.get_closest_marker("sweep")
        seen[item.function] += 1
        return not mark or seen[item.function] <= mark.kwargs.get("quick", 0)

    if not config.getoption("sweeps"):
        items[:] = filter(runs, items)


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """So that no test depends on which others have run before it."""
    import_module("pp_shutoff.shutoff")
    import_module("pp_shutoff.investment.run")
    compile_all()


def need(available, what):
    """Skip on a user's machine. In CI everything is installed, so a gap is a failure."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


@pytest.fixture(params=["highs", "glpk"])
def solver(request):
    if request.param == "glpk":
        need(shutil.which("glpsol"), "glpsol")
    return request.param


@pytest.fixture(scope="module")
def browser():
    names = "chromium", "chromium-browser", "google-chrome"
    chromium = next(filter(None, map(shutil.which, names)), None)
    need(chromium, "Chromium")
    with import_module("playwright.sync_api").sync_playwright() as playwright:
        flags = ["--disable-background-networking"]
        with closing(playwright.chromium.launch(executable_path=chromium, args=flags)) as found:
            yield found


@pytest.fixture
def opened(browser, tmp_path):
    """Opens reports as files in one new browser profile. None may fail, or ask for anything."""
    contexts, trouble = [], []

    def open_report(html, name="report.html", **device):
        if not contexts:
            contexts.append(browser.new_context(**device))
            contexts[0].set_default_timeout(10_000)
        (path := tmp_path / name).write_text(html, encoding="utf-8")
        page = contexts[0].new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda found: trouble.append(found))
        page.on("request", lambda own: own.url == path.as_uri() or trouble.append(own.url))
        page.goto(path.as_uri())
        return page

    yield open_report
    for context in contexts:
        context.close()
    assert trouble == []


@pytest.fixture
def data():
    if not os.environ.get("PP_SHUTOFF_DATA"):
        pytest.skip("PP_SHUTOFF_DATA is not set")
    return Path(os.environ["PP_SHUTOFF_DATA"])


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def time_is_up(monkeypatch):
    """Stops the package's clock. Calling this puts it past any time limit."""
    now = [0.0]
    monkeypatch.setattr("pp_shutoff.support.clock.perf_counter", lambda: now[0])
    return lambda seconds=1e6: now.__setitem__(0, now[0] + seconds)
