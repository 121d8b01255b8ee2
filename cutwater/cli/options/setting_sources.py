"""Where a setting comes from: its flag, or else a CUTWATER_ variable, or else a TOML file.

Variables and keys are named after the long flags, and reach click as `envvar` and `default_map`. So a command
declares a flag, and has all three.
"""

import copy
import os
import tomllib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from cutwater.errors import UsageError, suggestion

KAFKA, REGISTRY = _CLIENTS = "kafka", "registry"
"""The tables of librdkafka's and the schema registry client's settings, and the starts of their variables."""
_FLAGS_ONLY = {"config", "yes", "X", "R"}
"""The flags that have no variable or key. A file must not confirm a reset, and -X and -R have tables."""


def add_sources(group: click.Group) -> None:
    """Give --config, and the variables, to each command that has a setting."""
    for command in filter(_settings_of, group.commands.values()):
        for name, option in _settings_of(command).items():
            option.envvar = _variable(name)
            if option.multiple:  # click would split a variable at spaces, which a word or a field may have
                option.type = copy.copy(option.type)
                option.type.envvar_list_splitter = "\n"  # type: ignore[misc]
            if option.is_bool_flag and not option.secondary_opts:  # or no flag could undo a variable
                option.secondary_opts.append(f"--no-{name}")
        click.option(
            "--config",
            type=click.Path(path_type=Path),
            metavar="FILE",
            envvar=_variable("config"),
            is_eager=True,
            expose_value=False,
            callback=lambda context, _, path: _set_defaults(context, group, path),
            help="A TOML file of settings. CUTWATER_ variables override it, and flags override both.",
        )(command)


def inherited_settings(client: str) -> dict[str, str]:
    """Gather the settings of the KAFKA or the REGISTRY client, from the file and then from the variables.

    CUTWATER_KAFKA_SASL_PASSWORD is sasl.password.
    """
    path, document = click.get_current_context().meta.get(__name__, (None, {}))
    found, prefix = dict[str, str](), _variable(f"{client}-")
    for name, table in _tables(document.get(client, {})):
        found |= {name + key: _text(value, f"{path}: {name}{key}") for key, value in table.items()}
    for name, value in os.environ.items():
        if value and name.startswith(prefix) and name != _variable(f"{client}-file"):
            found[name.removeprefix(prefix).lower().replace("_", ".")] = value
    return found


def topic_settings(parameters: Collection[str]) -> dict[str, dict[str, Any]]:
    """Read the file's [ingest.topics] table for each topic, which may set these parameters of the command."""
    context, found = click.get_current_context(), {}
    path, document = context.meta[__name__]
    options = {name: each for name, each in _settings_of(context.command).items() if each.name in parameters}
    topics = document.get("ingest", {}).get("topics", {})
    if not isinstance(topics, dict) or not all(isinstance(table, dict) for table in topics.values()):
        raise UsageError(f"{path}: give each topic a table of its own, as in [ingest.topics.follows].")
    for prefix, table in _tables(topics) if topics else ():
        place = f"{path} [ingest.topics.{prefix[:-1]}]"
        found[prefix[:-1]] = {
            str(options[name].name): _checked(context, options[name], value, f"{place}: {name}")
            for name, value in _with_known_keys(table, place, options).items()
        }
    return found


def is_flag_given(parameter: str) -> bool:
    return click.get_current_context().get_parameter_source(parameter) is ParameterSource.COMMANDLINE


def read_settings_text(path: Path) -> str:
    try:
        return path.read_text("utf-8-sig")
    except OSError as error:
        raise UsageError(f"Cannot read the settings in {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path} line {line}: it is not UTF-8 text. Save the file as UTF-8.") from None


def _settings_of(command: click.Command) -> dict[str, click.Option]:
    options = (each for each in command.params if isinstance(each, click.Option))
    named = {max(option.opts, key=len).lstrip("-"): option for option in options}
    return {name: option for name, option in named.items() if name not in _FLAGS_ONLY}


def _variable(name: str) -> str:
    return "CUTWATER_" + name.upper().replace("-", "_")


def _set_defaults(context: click.Context, group: click.Group, path: Path | None) -> None:
    """Read the file and check each value: click would name its flag, and skip one that is overridden."""
    document = _read(path, group) if path else {}
    context.meta[__name__], context.default_map = (path, document), {}
    given = document | document.get(context.command.name or "", {})
    for name, option in _settings_of(context.command).items():
        if text := os.environ.get(_variable(name)):
            _checked(context, option, text, _variable(name))
        elif path and (value := given.get(name)) is not None:
            if isinstance(option.type, click.Path) and value != "-":
                value = str(path.parent / Path(_text(value, f"{path}: {name}")).expanduser())
            context.default_map[str(option.name)] = _checked(context, option, value, f"{path}: {name}")


def _checked(context: click.Context, option: click.Option, value: Any, place: str) -> Any:
    """Convert a value as if its flag had given it. A flag that can be repeated also takes a list."""
    texts = [_text(each, place) for each in (value if option.multiple and type(value) is list else [value])]
    try:
        converted = option.type_cast_value(context, texts if option.multiple else texts[0])
        if option.callback:
            option.callback(context, option, converted)
    except click.BadParameter as error:
        raise UsageError(f"{place}: {error.message}") from None
    return converted


def _text(value: Any, place: str) -> str:
    if not isinstance(value, str | int | float):
        raise UsageError(f"{place}: expected a string, a number, true or false.")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _tables(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each table's dotted prefix and plain values. TOML reads a name with dots as nested tables."""
    if (own := {key: value for key, value in table.items() if not isinstance(value, dict)}) or not table:
        yield prefix, own
    for key in (key for key in table if key not in own):
        yield from _tables(table[key], f"{prefix}{key}.")


def _read(path: Path, group: click.Group) -> dict[str, Any]:
    """Check the keys of the whole file, and not only this command's, so that a typo shows at once."""
    try:
        document = tomllib.loads(read_settings_text(path))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not TOML: {error}.") from None
    keys = {name: [*_settings_of(command)] for name, command in group.commands.items()}
    document = _with_known_keys(document, f"{path}", set().union(*keys.values()), [*keys, *_CLIENTS])
    for name in keys.keys() & document.keys():
        topics = ["topics"] * (name == "ingest")
        document[name] = _with_known_keys(document[name], f"{path} [{name}]", keys[name] + topics, topics)
    return document


def _with_known_keys(
    table: Mapping[str, Any], place: str, settings: Collection[str], tables: Collection[str] = ()
) -> dict[str, Any]:
    """Normalise the keys, so that `state_dir` and `State-Dir` are `state-dir`, and refuse unknown ones."""
    spelled: dict[str, Any] = {}
    for key, value in table.items():
        kind, known = ("table", tables) if isinstance(value, dict) else ("setting", settings)
        if (name := key.lower().replace("_", "-")) not in known:
            raise UsageError(f"{place}: there is no {kind} {key!r}.{suggestion(name, known)}")
        if name in spelled:
            raise UsageError(f"{place}: {name} is given twice.")
        spelled[name] = value
    return spelled
