"""Where a setting comes from: its flag, or else a CUTWATER_ variable, or else a TOML file.

Variables and keys are named after the long flags, and become the command's defaults. So a command declares a
flag, and has all three.
"""

import os
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from cutwater.errors import UsageError

_PREFIX = "CUTWATER_"
KAFKA, REGISTRY = _CLIENTS = "kafka", "registry"
"""The tables of librdkafka's and the schema registry client's settings, and the starts of their variables."""
_FLAGS_ONLY = {"config", "yes", "X", "R"}
"""The flags that have no variable or key. A file must not confirm a reset, and -X and -R have tables."""
_INGEST, _TOPICS = "ingest", "topics"
"""Under [ingest.topics], each topic can have a table of its own."""


def add_sources(group: click.Group) -> None:
    """Give --config, and the variables, to each command that has a setting."""
    for command in filter(_settings_of, group.commands.values()):
        for name, option in _settings_of(command).items():
            if option.is_bool_flag and not option.secondary_opts:  # or no flag could undo a variable
                option.secondary_opts.append(f"--no-{name}")
        config = click.Option(
            ["--config"],
            type=click.Path(path_type=Path),
            metavar="FILE",
            envvar=_variable("config"),
            is_eager=True,
            expose_value=False,
            callback=lambda context, _, path: _set_defaults(context, group, path),
            help=f"A TOML file of settings. {_PREFIX} variables override it, and flags override both.",
        )
        command.params.append(config)


def inherited_settings(client: str) -> dict[str, str]:
    """KAFKA's or the REGISTRY's settings from the file and the variables."""
    return dict(click.get_current_context().meta.get(f"cutwater.{client}", {}))


def topic_settings(parameters: Collection[str]) -> dict[str, dict[str, Any]]:
    """The file's table for each topic, which may set these parameters of the command."""
    context, found = click.get_current_context(), {}
    options = {name: each for name, each in _settings_of(context.command).items() if each.name in parameters}
    for topic, place, table in context.meta.get(f"cutwater.{_TOPICS}", ()):
        found[topic] = {
            str(options[name].name): _cast(context, options[name], value, f"{place}: {name}")
            for name, value in _with_known_keys(table, options, place, "setting").items()
        }
    return found


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence to add to an error, if a known name is close to this one."""
    return "".join(f" Did you mean {near}?" for near in get_close_matches(name, list(known), 1))


def is_flag_given(parameter: str) -> bool:
    return click.get_current_context().get_parameter_source(parameter) is ParameterSource.COMMANDLINE


def _settings_of(command: click.Command) -> dict[str, click.Option]:
    options = (each for each in command.params if isinstance(each, click.Option))
    named = {max(option.opts, key=len).lstrip("-"): option for option in options}
    return {name: option for name, option in named.items() if name not in _FLAGS_ONLY}


def _variable(name: str) -> str:
    return _PREFIX + name.upper().replace("-", "_")


def _set_defaults(context: click.Context, group: click.Group, path: Path | None) -> None:
    document = _checked(_read(path), path, group) if path else {}
    own = document.get(context.command.name or "", {})
    defaults: dict[Any, Any] = {}
    context.default_map = defaults
    for name, option in _settings_of(context.command).items():
        if text := os.environ.get(_variable(name)):
            defaults[option.name] = _valid(context, option, text, _variable(name))
        elif path and (value := own.get(name, document.get(name))) is not None:
            if isinstance(option.type, click.Path) and value != "-":
                value = str(path.parent / Path(_text(value, f"{path}: {name}")).expanduser())
            defaults[option.name] = _valid(context, option, value, f"{path}: {name}")
    for client in _CLIENTS:
        from_file = _flattened(document.get(client, {}), path)
        context.meta[f"cutwater.{client}"] = from_file | _variables_of(client)
    context.meta[f"cutwater.{_TOPICS}"] = list(_topic_tables(own.get(_TOPICS, {}), path))


def _valid(context: click.Context, option: click.Option, value: Any, place: str) -> Any:
    """Validate a value now, so that the error names its variable or file, and not a flag."""
    cast = _cast(context, option, value, place)
    return cast if option.is_bool_flag else _as_given(option, value, place)


def _cast(context: click.Context, option: click.Option, value: Any, place: str) -> Any:
    try:
        return option.type_cast_value(context, _as_given(option, value, place))
    except click.BadParameter as error:
        raise UsageError(f"{place}: {error.message}") from None


def _as_given(option: click.Option, value: Any, place: str) -> str | list[str]:
    """The text of a flag. One that can be repeated also takes a list."""
    if not option.multiple:
        return _text(value, place)
    return [_text(each, place) for each in (value if isinstance(value, list) else [value])]


def _topic_tables(
    tables: Any, path: Path | None, prefix: str = ""
) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each topic's name, place and settings. TOML reads a name with dots as tables within tables."""
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise UsageError(f"{path}: give each topic a table of its own, as in [{_INGEST}.{_TOPICS}.follows].")
    for name, table in tables.items():
        inner = {key: value for key, value in table.items() if isinstance(value, dict)}
        if len(inner) < len(table) or not table:
            own = {key: value for key, value in table.items() if key not in inner}
            yield prefix + name, f"{path} [{_INGEST}.{_TOPICS}.{prefix}{name}]", own
        yield from _topic_tables(inner, path, f"{prefix}{name}.")


def _text(value: Any, place: str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | int | float):
        return str(value)
    raise UsageError(f"{place}: expected a string, a number, true or false.")


def _variables_of(client: str) -> dict[str, str]:
    """CUTWATER_KAFKA_SASL_PASSWORD is sasl.password."""
    prefix, file = _variable(f"{client}-"), _variable(f"{client}-file")
    names = (name for name in os.environ if name.startswith(prefix) and name != file and os.environ[name])
    return {name.removeprefix(prefix).lower().replace("_", "."): os.environ[name] for name in names}


def _flattened(table: Mapping[str, Any], path: Path | None, prefix: str = "") -> dict[str, str]:
    """Join nested keys with dots, since TOML reads `sasl.password = …` as a table within a table."""
    flat: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= _flattened(value, path, f"{prefix}{key}.")
        else:
            flat[prefix + key] = _text(value, f"{path}: {prefix}{key}")
    return flat


def read_settings_text(path: Path) -> str:
    """Read a file as editors save it: UTF-8 with or without a byte-order mark, or UTF-16 with one."""
    try:
        content = path.read_bytes()
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise UsageError(f"Cannot read the settings in {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path} line {line}: it is not UTF-8 text. Save the file as UTF-8.") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_settings_text(path))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not TOML: {error}.") from None


def _checked(document: Mapping[str, Any], path: Path, group: click.Group) -> dict[str, Any]:
    """Validate the whole file, and not only this command's keys, so that a typo shows at its first use."""
    commands = {name: _settings_of(command).keys() for name, command in group.commands.items()}
    tables = {key: value for key, value in document.items() if isinstance(value, dict)}
    shared = {key: value for key, value in document.items() if key not in tables}
    checked = _with_known_keys(shared, set().union(*commands.values()), f"{path}", "setting")
    for name, table in _with_known_keys(tables, [*commands, *_CLIENTS], f"{path}", "table").items():
        if name not in _CLIENTS:
            known = [*commands[name], _TOPICS] if name == _INGEST else commands[name]
            table = _with_known_keys(table, known, f"{path} [{name}]", "setting")
        checked[name] = table
    return checked


def _with_known_keys(table: Mapping[str, Any], known: Iterable[str], place: str, kind: str) -> dict[str, Any]:
    """Normalise the keys, so that `state_dir` and `State-Dir` are `state-dir`, and refuse unknown ones."""
    spelled: dict[str, Any] = {}
    for key, value in table.items():
        name = key.lower().replace("_", "-")
        if name not in known:
            raise UsageError(f"{place}: there is no {kind} {key!r}.{suggestion(name, known)}")
        if name in spelled:
            raise UsageError(f"{place}: {name} is given twice.")
        spelled[name] = value
    return spelled
