"""Every command, flag, setting, Python name, route and metric in the docs is one that the program has.

The names are taken from the pages, so what a page shows must keep working. tests/test_docs.py runs the
examples, and the tests of ingest hold its metrics to their table.
"""

import importlib
import inspect
import json
import pkgutil
import re
import shlex

import click
import pytest
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

import cutwater
from benchmarks import faults
from benchmarks.__main__ import main as benchmarks
from cutwater.cli.main import cutwater as group
from cutwater.consumers import follow, follow_arrow, snapshot
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.producers import Producer
from tests.pages import MANUAL, blocks, first_column, section, spans, table, text_of
from tests.streams import plain
from tests.streams.web.agents import serving, until

COMMANDS = group.commands
FOREIGN_FLAGS = {"--profile"}
"""Other programs' flags that the docs show with no program before them."""
OTHER_VARIABLES = "CUTWATER_KAFKA_", "CUTWATER_REGISTRY_", "CUTWATER_MAVEN_MIRROR", "CUTWATER_TEST_"
"""The starts of the variables that stand for no flag: a client library's settings, and the tests' own."""
IS_FLAG = re.compile(r"(--[a-z][\w-]*\w|-[a-zA-Z])(?![\w-])").match

each_page = pytest.mark.parametrize("page", MANUAL, ids=lambda page: f"{page.parent.name}/{page.name}")


def options_of(*commands):
    """Each flag of these commands, with all the options that have it."""
    found = {}
    for command in commands:
        for option in command.get_params(click.Context(command, help_option_names=["-h", "--help"])):
            for flag in option.opts + option.secondary_opts:
                found.setdefault(flag, []).append(option)
    return found


def accepts(option, value):
    """Whether a value suits an option. Any path does, and so does a placeholder such as `N`."""
    if option.name in ("algorithm", "algorithms"):
        return value.isupper() or set(value.split(",")) <= ALGORITHMS.keys()
    if value.isupper() or isinstance(option.type, click.Path) or option.is_flag:
        return True
    try:
        option.type.convert(value, option, None)
    except click.BadParameter:
        return False
    return True


def check_flags(words, options):
    for word, value in zip(words, [*words[1:], "NONE"], strict=True):
        if IS_FLAG(word) and word not in FOREIGN_FLAGS:
            assert word in options, f"{shlex.join(words)}: there is no {word}"
            assert IS_FLAG(value) or any(accepts(each, value) for each in options[word]), shlex.join(words)


def command_lines(script):
    """The words after `cutwater` in each command of a shell script."""
    found = re.findall(r"(?:^|[ /])cutwater ([^|&#>\n]*)", script.replace("\\\n", " "), re.MULTILINE)
    return list(map(shlex.split, found))


def check_command(words):
    name, *rest = words
    assert name in COMMANDS, f"there is no command {name}"
    command = COMMANDS[name]
    check_flags(words, options_of(command))
    context = click.Context(command)
    given, extra, _ = command.make_parser(context).parse_args(rest)
    required = [each for each in command.params if each.required]
    missing = [each for each in required if each.name not in given or each.value_is_missing(given[each.name])]
    assert not extra and not missing, f"{shlex.join(words)}: too many {extra}, and no {missing}"


@each_page
def test_each_command_in_a_block_parses(page):
    for script in blocks(page.read_text(), "sh", "console"):
        for words in command_lines(script):
            check_command(words)


@each_page
def test_each_command_and_flag_in_the_text_exists_and_takes_its_value(page):
    describes_benchmarks = page.parent.name == "results" or page.name == "contributing.md"
    own = (benchmarks, *faults.main.commands.values()) if describes_benchmarks else ()
    anywhere = options_of(*COMMANDS.values(), *own)
    for span in spans(page.read_text()):
        words = span.removeprefix("cutwater ").split()
        if words[0] in COMMANDS:
            check_flags(words, options_of(COMMANDS[words[0]]))
        elif span.startswith("cutwater ") or IS_FLAG(span):
            assert words[0] == "COMMAND" or IS_FLAG(words[0]), f"there is no command {words[0]}"
            check_flags(words, anywhere)


@pytest.mark.parametrize(
    "line",
    [
        "partiton a.txt",
        "partition a.txt --parts 4",
        "partition a.txt --effort most",
        "partition a.txt -a metis",
        "partition a.txt b.txt",
        "resize social",
    ],
)
def test_a_wrong_command_would_be_noticed(line):
    [words] = command_lines(f"cat a.txt | cutwater {line}  # a comment")
    with pytest.raises(AssertionError):
        check_command(words)


@each_page
def test_each_variable_is_read_and_each_settings_file_is_accepted(page, tmp_path):
    variables = {option.envvar for each in options_of(*COMMANDS.values()).values() for option in each}
    for name in re.findall(r"\bCUTWATER_\w+", page.read_text()):
        assert name in variables or name.startswith(OTHER_VARIABLES), name
    for settings in blocks(page.read_text(), "toml"):
        (path := tmp_path / "settings.toml").write_text(settings)
        for name in "run", "ingest":
            COMMANDS[name].make_context(name, ["social", "--config", str(path)])


def test_the_table_of_algorithms_has_them_all():
    assert set(first_column("reference/algorithms.md", "Algorithm")) == ALGORITHMS.keys()


def test_each_public_python_name_is_there():
    for module, names in table("guides/reading.md", "Module"):
        found = importlib.import_module(*spans(module))
        assert all(hasattr(found, name) for name in spans(names)), module
    for page in MANUAL:
        for dotted in re.findall(r"`(cutwater\.[\w.]+)", page.read_text()):
            pkgutil.resolve_name(dotted)


def has_all(thing, shown):
    """Whether an object has each attribute, and each method takes the arguments that are shown."""
    for name, _, arguments in (span.partition("(") for span in shown):
        found = getattr(thing, name)
        if arguments:
            inspect.signature(found).bind(*re.findall(r"\w+", arguments))
    return bool(shown)


def test_the_python_call_and_the_live_partitioner_have_what_their_tables_show():
    result = cutwater.partition([(1, 2), (2, 3)], k=2, algorithm="hdrf")
    assert has_all(result, first_column("guides/python.md", "The result's"))
    assert has_all(cutwater.LivePartitioner(k=2, algorithm="hdrf"), first_column("guides/python.md", "Call"))


def test_each_keyword_argument_in_the_guides_is_taken_by_a_public_call():
    calls = cutwater.partition, cutwater.LivePartitioner.commit, Producer, follow, follow_arrow, snapshot
    named = {name for call in calls for name in inspect.signature(call).parameters}
    flags = options_of(COMMANDS["partition"])
    shown = re.findall(r"`(\w+)=[^`/]*`", "".join(map(text_of, ["guides/python.md", "guides/reading.md"])))
    assert shown
    for name in set(shown) - named:
        assert f"--{name.replace('_', '-')}" in flags, name


def test_the_summary_of_partition_has_each_documented_field(tmp_path):
    (path := tmp_path / "edges.txt").write_text("1 2\n2 3\n3 1\n")
    done = CliRunner().invoke(group, ["partition", str(path), "-a", "fennel", "--triangles", "--json"])
    [listed] = re.findall(r"`--json` prints (.*?)\n\n", text_of("guides/replaying.md"), re.DOTALL)
    shown = {*spans(listed), *first_column("guides/replaying.md", "In `--json`")}
    assert shown == json.loads(done.stdout).keys()


def test_a_running_agent_has_each_documented_route_field_and_metric_and_its_snapshot_each_name(graph):
    page, values = "reference/http.md", {"id": 1, "src": 1, "dst": 2, "label": "likes"}
    graph.send([plain.insert(1, 2, label="likes")])
    with serving(graph, k=2, algorithm="edge-cut") as client:
        status = client.await_records(1)
        client.await_ready()
        for [route], parameters, fields in (map(spans, row) for row in table(page, "Route")):
            code, answer = client.get(route, **{name: values[name] for name in parameters})
            assert code == 200 and set(fields) - {"agents"} <= answer.keys(), route
        for route in {span for span in spans(text_of(page)) if re.fullmatch(r"/\w*", span)}:
            assert client.request(route)[0] == 200, route
        text = until(lambda: "cutwater_hashing" in (text := client.request("/metrics")[1]) and text)
    assert status.keys() - {"state"} <= set(spans(section(page, "Status")))
    served = {sample.name for family in text_string_to_metric_families(text) for sample in family.samples}
    assert {f"cutwater_{name}" for name in first_column(page, "Metric")} <= served
    assert has_all(snapshot(graph.name, graph.bootstrap), first_column("guides/reading.md", "A snapshot's"))
