"""The `mr2sls` command. It imports nothing heavy until its arguments are parsed."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import NoReturn

from mr2sls import __version__, escape
from mr2sls.commands import UNUSABLE, say
from mr2sls.commands.file_options import at_least
from mr2sls.commands.fit_options import describe_fit
from mr2sls.errors import InputError
from replication.studies import DEFAULT_REPLICATIONS, DEFAULT_SEED, NAMES

_INTERRUPTED, _BROKEN_PIPE = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="mr2sls", description="2SLS with multiple-LATEs-robust standard errors (Lee 2018)."
    )
    parser.add_argument("--version", action="version", version=f"mr2sls {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    describe_fit(commands.add_parser("fit", help="fit a formula to a file of your own"))
    _describe_replicate(commands.add_parser("replicate", help="reproduce the paper"))
    return _run(parser.parse_args(argv), Path.cwd(), own_process=argv is None)


def run_all(root: Path, argv: Sequence[str] | None = None) -> int:
    """`mr2sls replicate`, with its default folders under `root`."""
    parser = argparse.ArgumentParser()
    _describe_replicate(parser)
    return _run(parser.parse_args(argv), root)


def run_study(name: str) -> NoReturn:
    parser = argparse.ArgumentParser(prog=f"python -m replication.studies.{name}")
    _describe_replicate(parser)
    arguments = parser.parse_args()
    if arguments.only:
        parser.error("--only does not apply to a single study. Use it with run_all.py.")
    arguments.only = [name]
    sys.exit(_run(arguments, Path.cwd()))


@contextmanager
def _uncollected() -> Iterator[None]:
    """Keep the garbage collector off what is imported here. Searching it, then and at exit, takes
    a sixth of the time of fitting three million rows of CSV."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _run(arguments: argparse.Namespace, root: Path, own_process: bool = False) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the console cannot show
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if arguments.command == "fit":
            with _uncollected() if own_process else nullcontext():
                from mr2sls.commands.fit import fit

            return fit(arguments)
        from replication.run_log import RunLog

        log = RunLog()
        with log.timing("importing"):
            from replication.run import replicate
        return replicate(arguments, root, log)
    except InputError as error:
        say(f"error: {escape.plain(error)}")
        return UNUSABLE
    except ModuleNotFoundError as error:
        say(
            f"error: {error}. In a clone of the repository, use the README's command, which runs "
            "pip install in .venv and then uses the Python in that folder. Otherwise, pip "
            "install this package again."
        )
        return UNUSABLE
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:  # as under `| head`; Python must not flush into it again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE


def _describe_replicate(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Recompute the paper's tables and figure, and compare them with the published ones."
    )
    parser.epilog = (
        "Exit status: 0 means that every computed number agrees with the paper. 1 means that a "
        "number does not match, a check failed, or (with --strict) a number was not computed. 2 "
        "means that the usage is wrong, a file is unreadable, or there are no data at all "
        "although you passed --check or named a data folder."
    )
    parser.set_defaults(command="replicate")
    add = parser.add_argument
    add(
        "--only",
        action="append",
        choices=NAMES,
        metavar="NAME",
        help=f"run only this study; repeat the flag to run several ({', '.join(NAMES)})",
    )
    add(
        "--data-dir",
        type=Path,
        metavar="DIR",
        help="look for data files only in this folder, and download them to it (default: "
        "$REPLICATION_DATA, or else data_raw and then ../shared/data)",
    )
    add(
        "--output",
        type=Path,
        metavar="DIR",
        help="the output folder (default: output, or output_group_means if there are no data at "
        "all)",
    )
    add(
        "--offline",
        action="store_true",
        help="download nothing (REPLICATION_OFFLINE=1 does the same)",
    )
    add(
        "--check",
        action="store_true",
        help="compare the results with the stored output, and write no files",
    )
    add(
        "--strict",
        action="store_true",
        help="exit with status 1 if any of the paper's numbers was not computed",
    )
    add(
        "--cross-check",
        action="store_true",
        help="also recompute Tables 1-3 with the paper's own equations and with linearmodels",
    )
    add(
        "--export",
        type=Path,
        metavar="DIR",
        help="write the analysis samples to this folder as Stata files, with a codebook and each "
        "model's variables; by itself, this leaves the output folder alone",
    )
    add = parser.add_argument_group("simulation").add_argument
    default = "(default: %(default)s)"
    add(
        "--seed",
        type=at_least(0),
        default=DEFAULT_SEED,
        metavar="N",
        help=f"the random seed {default}",
    )
    add(
        "--replications",
        type=at_least(2),
        default=DEFAULT_REPLICATIONS,
        metavar="N",
        help=f"the number of simulated samples {default}",
    )
    add(
        "--workers",
        type=at_least(1),
        default=min(os.cpu_count() or 1, 4),
        metavar="N",
        help="the number of threads, which does not affect the results (default: one per core, "
        "up to 4)",
    )
