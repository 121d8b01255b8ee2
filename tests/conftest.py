"""What many tests share: a real Kafka, a fresh graph name, the real data, and hypothesis's settings."""

import os
import signal
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests import programs
from tests.brokers import SharedKafka, kafka

pytest.register_assert_rewrite(
    "tests.streams.plain",
    "tests.faults.worker_group",
    "tests.faults.kinds",
    "tests.faults.trial",
    "tests.consumers.sinks.databases",
)

# No deadline, because a first example may wait for numba to compile.
settings.register_profile(
    "quick", max_examples=50, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")

# A shell starts a background job with SIGINT ignored, which the commands that tests interrupt would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption(
        "--require-programs", action="store_true", help="Stop if a program is missing, in place of skipping."
    )


def pytest_configure(config):
    if config.getoption("require_programs") and (missing := programs.missing(programs.PACKAGES)):
        raise pytest.UsageError(f"The whole suite {missing}")


def pytest_runtest_setup(item):
    if missing := programs.missing(name for mark in item.iter_markers("needs") for name in mark.args):
        pytest.skip(missing)


def pytest_itemcollected(item):
    if "page" in item.fixturenames:
        item.add_marker(pytest.mark.needs("chromium"))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """The processes of a parallel run share one Kafka, which starts when the first of them asks for it."""
    shared = SharedKafka()
    config.add_cleanup(shared.close)
    os.environ[SharedKafka.VARIABLE] = str(shared.port)


@pytest.fixture(scope="session", autouse=True)
def _user_folders(tmp_path_factory):
    """Keeps the commands that tests run out of the user's own data and state folders."""
    with pytest.MonkeyPatch.context() as patch:
        for variable in "XDG_DATA_HOME", "XDG_STATE_HOME":
            patch.setenv(variable, str(tmp_path_factory.mktemp("user")))
        yield


@pytest.fixture(scope="session")
def bootstrap():
    """HOST:PORT of a Kafka that the whole run shares."""
    with kafka() as address:
        yield address


@pytest.fixture
def name():
    """A graph name that no other test has used."""
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def graph(bootstrap, name, tmp_path):
    """A new graph on that Kafka, with ways to feed it, run its agent and check it."""
    from tests.streams.graphs import Graph

    return Graph(bootstrap, name, tmp_path / "state")


@pytest.fixture(scope="session")
def shared():
    """The folder `shared` beside the checkout, which holds real graphs under `data`."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the real graphs in ../shared/data, beside the checkout")
    return folder


@pytest.fixture
def page():
    """A tab in headless Chromium. Its `trouble` gathers console errors, exceptions and dialogs."""
    from playwright.sync_api import expect

    from tests.browser import chromium
    from tests.streams.graphs import PATIENCE

    expect.set_options(timeout=PATIENCE * 1000)
    with chromium() as browser:
        tab = browser.new_page()
        tab.set_default_timeout(PATIENCE * 1000)
        tab.trouble = []
        tab.on("console", lambda line: line.type in ("error", "warning") and tab.trouble.append(line.text))
        tab.on("pageerror", lambda error: tab.trouble.append(error))
        tab.on("dialog", lambda dialog: (tab.trouble.append(dialog.message), dialog.dismiss()))
        yield tab
