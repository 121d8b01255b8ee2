import json
import os

import click
import pytest
from click.testing import CliRunner

from cutwater.cli.main import cutwater
from cutwater.cli.options.cluster import cluster_options
from cutwater.cli.options.setting_sources import add_sources
from cutwater.errors import UsageError


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("CUTWATER_")]:
        monkeypatch.delenv(name)
    return tmp_path


@pytest.fixture
def given(folder):
    """What a real command's function is called with, for these arguments, file and variables."""

    def parse(*arguments, toml=None, encoding="utf-8", **variables):
        if toml is not None:
            (folder / "etc").mkdir(exist_ok=True)
            (folder / "etc/c.toml").write_text(toml, encoding)
            variables["CONFIG"] = "etc/c.toml"
        with CliRunner().isolation(env={f"CUTWATER_{name}": value for name, value in variables.items()}):
            return cutwater.commands[arguments[0]].make_context(arguments[0], list(arguments[1:])).params

    return parse


def test_a_flag_beats_a_variable_which_beats_the_commands_table_and_then_the_top_of_the_file(given):
    assert given("run", "g")["k"] is None
    assert given("run", "g", toml="k = 2")["k"] == 2
    toml = "k = 2\n[run]\nk = 3\n[partition]\nk = 9"
    assert given("run", "g", toml=toml)["k"] == 3
    assert given("run", "g", toml=toml, K="")["k"] == 3
    assert given("run", "g", toml=toml, K="4")["k"] == 4
    assert given("run", "g", "-k", "5", toml=toml, K="4")["k"] == 5


def test_a_switch_can_be_turned_off_again(given):
    assert given("run", "g", toml="live = true")["live"] is True
    assert given("run", "g", toml="live = true", LIVE="0")["live"] is False
    assert given("run", "g", "--no-live", LIVE="yes")["live"] is False
    assert given("run", "g", "--live", LIVE="no")["live"] is True
    assert given("run", "g", toml="web = false")["web"] is False


def test_a_path_in_the_file_starts_from_its_folder(given):
    assert str(given("run", "g", toml='state_dir = "state"')["state_dir"]) == "etc/state"


def test_a_file_saved_on_windows_is_read_once_it_is_utf_8(given):
    toml = "k = 2\r\nWeb-Port = 80\r\n"
    with pytest.raises(UsageError, match=r"c\.toml line 1: .* Save the file as UTF-8"):
        given("run", "g", toml=toml, encoding="utf-16")
    assert given("run", "g", toml=toml, encoding="utf-8-sig")["web_port"] == 80


def test_a_repeatable_flag_takes_a_list_or_a_variables_lines(given):
    assert given("ingest", "g", toml='delete-word = ["a b", 2]')["delete_word"] == ("a b", "2")
    assert given("ingest", "g", toml='delete-word = "a b"')["delete_word"] == ("a b",)
    assert given("ingest", "g", DELETE_WORD="a b\nc")["delete_word"] == ("a b", "c")


def test_no_two_flags_of_a_command_share_a_variable_and_no_table_has_a_settings_name():
    for command in cutwater.commands.values():
        variables = [each.envvar for each in command.params if each.envvar]
        assert len(set(variables)) == len(variables)
        assert not {f"CUTWATER_{name.upper()}" for name in [*cutwater.commands, "yes", "x", "r"]} & {
            *variables
        }


def test_nothing_but_the_flag_consents_to_a_reset(given):
    assert given("reset", "g", YES="1")["yes"] is False
    with pytest.raises(UsageError, match="no setting 'yes'"):
        given("reset", "g", toml="yes = true")


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ({"K": "many"}, "CUTWATER_K: 'many' is not a valid integer"),
        ({"LIVE": "perhaps"}, "CUTWATER_LIVE: 'perhaps' is not a valid boolean"),
        ({"WEB_TOKEN": "two words"}, "CUTWATER_WEB_TOKEN: it must be ASCII"),
        ({"toml": 'kafka = "a:1"'}, "no setting 'kafka'"),
        ({"toml": "[run.kafka]\nacks = 1"}, r"\[run\]: there is no table 'kafka'"),
        ({"toml": "k = 2.5"}, r"c\.toml: k: '2.5' is not a valid integer"),
        ({"toml": "k = [2]"}, "k: expected a string, a number"),
        ({"toml": "epsilom = 0.1"}, r"no setting 'epsilom'\. Did you mean epsilon\?"),
        ({"toml": "[verify]\nk = 2"}, r"\[verify\]: there is no setting 'k'"),
        ({"toml": "[rnu]\nk = 2"}, "no table 'rnu'"),
        ({"toml": "web-port = 1\nweb_port = 2"}, "given twice"),
        ({"toml": "\nalgorithm = hdrf"}, "not TOML.*line 2"),
        ({"CONFIG": "absent.toml"}, "Cannot read the settings in absent.toml"),
    ],
)
def test_a_bad_setting_is_refused_with_its_place(given, sources, message):
    with pytest.raises(UsageError, match=message):
        given("run", "g", "-k", "4", **sources)


def test_kafka_settings_merge_key_by_key(folder):
    @click.command()
    @cluster_options
    def show(cluster):
        click.echo(json.dumps({"b": cluster.bootstrap, **cluster.settings}))

    add_sources(group := click.Group(commands=[show]))
    toml = 'bootstrap = "file"\n[kafka]\na.a = true\n"b.b" = "file"\nc = "file"\nd = "file"'
    (folder / "c.toml").write_text(toml)
    (folder / "client").write_text("c=F\nd=F")
    variables = {f"CUTWATER_KAFKA_{key}": "variable" for key in ("B_B", "C", "D")}
    result = CliRunner().invoke(group, "show --config c.toml -F client -X d=X", env=variables)
    assert json.loads(result.output) == {"b": "file", "a.a": "true", "b.b": "variable", "c": "F", "d": "X"}


def test_a_cluster_in_the_environment_does_not_stop_generate_from_writing_a_file(folder):
    result = CliRunner().invoke(cutwater, "generate -n 5 -o out", env={"CUTWATER_BOOTSTRAP": "127.0.0.1:1"})
    assert result.exit_code == 0
    assert len((folder / "out").read_text().splitlines()) == 5
