"""The list of commands, and what happens around each."""

import importlib
import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from lrdmp_jax import __version__
from lrdmp_jax._cli import terminal
from lrdmp_jax._cli.groups import call_with, flattened
from lrdmp_jax._cli.report import Output, Report
from lrdmp_jax._cli.runtime import jax_ready

# Each command's module in `commands`, and its title in the help.
COMMANDS = {
    "info": ("info", "Predict"),
    "solve": ("solve", "Predict"),
    "outbreak-probability": ("outbreaks", "Predict"),
    "threshold": ("threshold", "Predict"),
    "steady-state": ("endemic", "Predict"),
    "phase-diagram": ("endemic", "Predict"),
    "simulate": ("simulate", "Check by simulation"),
    "sample-outbreaks": ("outbreaks", "Check by simulation"),
    "simulated-threshold": ("simulate", "Check by simulation"),
    "compare": ("compare", "Check by simulation"),
    "maximize-influence": ("interventions", "Optimize"),
    "immunize": ("interventions", "Optimize"),
    "cut-edges": ("interventions", "Optimize"),
    "fit": ("fit", "Optimize"),
}
_HELP = """Epidemics on networks: who is infected when, and above which rate an infection persists.

Examples:

  lrdmp solve karate --beta 0.1 --gamma 0.05 --source 0 --until 35
  lrdmp threshold contacts.csv --plot threshold.png
  lrdmp solve --help
"""
# These have many options and are the least used, so they come last in the help.
_LAST_PANELS = {"Timed contacts": 1, "Reading": 2}
_OUTPUT = inspect.Parameter("output", inspect.Parameter.KEYWORD_ONLY, annotation=Output)


def application(arguments: Sequence[str]) -> typer.Typer:
    """The typer application. If the arguments begin with a command, the others are not loaded."""
    app = typer.Typer(
        help=_HELP,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    app.callback()(_before_any_command)
    for name in COMMANDS.keys() & arguments[:1] or COMMANDS:
        module, title = COMMANDS[name]
        command = getattr(
            importlib.import_module(f"lrdmp_jax._cli.commands.{module}"), name.replace("-", "_")
        )
        app.command(name, help=_help_of(command), rich_help_panel=title)(_for_typer(command))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"lrdmp {__version__}")
        raise typer.Exit


def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Having a callback also keeps typer from treating a lone command as the whole program."""


def _help_of(command: Callable[..., Report]) -> str:
    """The docstring, with its prose left for the terminal to wrap."""
    paragraphs = inspect.cleandoc(command.__doc__ or "").split("\n\n")
    return "\n\n".join(text if text.startswith(" ") else text.replace("\n", " ") for text in paragraphs)


def _for_typer(command: Callable[..., Report]) -> Callable[..., None]:
    def run(**values: Any) -> None:
        output = call_with(Output, values)
        output.check([str(values[name]) for name in ("network", "nodes", "observations") if values.get(name)])
        # Warnings wait for the result, so that a mistake is one line.
        with warnings.catch_warnings(record=True) as caught:
            with jax_ready(caught):
                report = call_with(command, values)
            report.facts["warnings"] = _messages(caught)
            output.save(report)
        # The text ends with the cautions, so a warning that is one of them would be read twice.
        shown = () if output.json else report.cautions
        for message in _messages(caught):
            if message not in shown:
                terminal.tell(f"Warning: {message}")
        output.print(report)

    parameters = flattened([*inspect.signature(command).parameters.values(), _OUTPUT])
    parameters.sort(key=lambda p: _LAST_PANELS.get(p.annotation.__metadata__[0].rich_help_panel, 0))
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _messages(caught: Sequence[warnings.WarningMessage]) -> list[str]:
    return list(dict.fromkeys(terminal.reworded(str(warning.message)) for warning in caught))
