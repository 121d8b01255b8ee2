"""What the test run itself needs: programs, and a broker only for the tests that use one."""

import os
import subprocess
import sys

import pytest

from tests.brokers import SharedKafka
from tests.streams.graphs import ROOT

METRICS = "tests/streams/web/test_metrics.py"


@pytest.fixture
def bare_pytest(tmp_path):
    """Runs pytest where no program is on PATH, and where Kafka can be neither found nor fetched."""
    ours = SharedKafka.VARIABLE, "CUTWATER_TEST_BOOTSTRAP", "JAVA_HOME"
    environment = {name: value for name, value in os.environ.items() if name not in ours}
    environment |= {"PATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path), "PIP_NO_INDEX": "1"}
    command = sys.executable, "-m", "pytest", "-p", "no:cacheprovider"
    return lambda *words: subprocess.run(
        [*command, *words], cwd=ROOT, env=environment, capture_output=True, text=True
    )


def test_a_parallel_run_of_tests_that_need_no_broker_starts_none(bare_pytest):
    done = bare_pytest("--numprocesses", "1", "tests/test_packaging.py")
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_missing_program_skips_its_tests_with_a_reason_and_stops_the_whole_suite(bare_pytest):
    quick = bare_pytest("-m", "needs", METRICS)
    assert quick.returncode == 0 and " passed" not in quick.stdout
    assert "needs promtool on PATH. On Debian: apt install prometheus" in quick.stdout
    whole = bare_pytest("--require-programs", METRICS)
    assert whole.returncode != 0 and "javac, promtool on PATH" in whole.stderr
