"""All that a program may rely on, as lines of text.

At a release, pin it with: python -m tests.released.surface > tests/released/surface-VERSION.txt
"""

import argparse
import inspect
import io
import json
import tempfile
import typing
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from unittest import mock

import mr2sls
import replication
from mr2sls.errors import WarningCode
from replication.cli import main
from tests.support import FORMULA, made_up

#: Private by their names, but notebooks and maketables call them.
HOOKS = ("_repr_html_", "__maketables")


def surface():
    parsers = _parsers()
    return {*_names(), *_flags(parsers), *_json_keys(parsers["fit"]), *_tables(), *_codes()}


def _names():
    for package in (mr2sls, replication):
        offered = (name for name in [*package.__all__, "__version__"] if hasattr(package, name))
        yield from (f"name {package.__name__}.{name}" for name in offered)
    for name in filter(partial(hasattr, replication), replication.__all__):
        thing = getattr(replication, name)
        yield from _members(name, thing) if inspect.isclass(thing) else _arguments(name, thing)


def _members(name, kind):
    for base in kind.__mro__[1:]:
        if base.__name__ in replication.__all__ or base in (ValueError, UserWarning):
            yield f"base {name} is a {base.__name__}"
    inherited = dir(Exception)
    for member in {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} - {*inherited}:
        if not member.startswith("_") or member.startswith(HOOKS):
            method = inspect.isfunction(getattr(kind, member, None))
            yield f"member {name}.{member}{'()' * method}"
            if method:
                yield from _arguments(f"{name}.{member}", getattr(kind, member))


def _arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters, 1):
        yield f"argument {name}({parameter.name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"argument {name}({parameter.name}) may go in position {position}"
        if parameter.default is not parameter.empty:
            yield f"argument {name}({parameter.name}) defaults to {parameter.default!r}"


def _parsers():
    """The parser of each subcommand, as `main` builds it."""
    parser = argparse.ArgumentParser
    stop = mock.patch.object(parser, "parse_args", autospec=True, side_effect=SystemExit)
    with stop as parse_args, suppress(SystemExit):
        main([])
    top = parse_args.call_args.args[0]
    return {"mr2sls": top} | top._subparsers._group_actions[0].choices


def _flags(parsers):
    for command, parser in parsers.items():
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"flag {command} {flag}{' VALUE' * (action.nargs != 0)}"
                yield from (f"flag {command} {flag} {choice}" for choice in action.choices or ())
                if isinstance(action, argparse._AppendAction):
                    yield f"flag {command} {flag} may be repeated"


def _json_keys(parser):
    choice = parser._option_string_actions.get("--estimator")
    with tempfile.TemporaryDirectory() as folder:
        made_up().to_csv(path := Path(folder, "a.csv"))
        for estimator in choice.choices if choice else ():
            flags = ["--estimator", estimator, "--diagnostics", "--format", "json"]
            with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()):
                main(["fit", str(path), FORMULA, *flags])
            yield from _keys(f"json {estimator}", json.loads(out.getvalue()))


def _keys(path, value):
    if isinstance(value, dict):
        for key, entry in value.items():
            yield f"{path}.{key}"
            yield from _keys(f"{path}.{key}", entry)
    elif isinstance(value, list):
        for entry in value:
            yield from _keys(path, entry)


def _codes():
    return (f"warning code {code}" for code in typing.get_args(WarningCode))


def _tables():
    fit = replication.tsls(FORMULA, made_up())
    labels = {
        "conf_int": fit.conf_int(),
        "summary": fit.summary().to_frame(),
        "linear_combination": fit.linear_combination("x + d").index,
        "by_instrument": fit.by_instrument(),
        "lates": fit.lates().summary().to_frame(),
        "diagnostics": [*fit.diagnostics(), *fit.diagnostics().attrs, *fit.diagnostics().statistic],
        "compare": replication.compare([fit]).to_frame(),
    }
    return (f"label {table}: {label}" for table, own in labels.items() for label in own)


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
