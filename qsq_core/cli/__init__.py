"""The `qsq` command."""

import gc
from importlib import import_module
from typing import Any

import click

from qsq_core.base import InputError, __version__
from qsq_core.cli._terminal import BAD_INPUT, print_error, spell_out_symbols

# Subcommand NAME is `command` in the module _NAME. Its summary is here, so that --help loads none.
_COMMANDS = {
    "demo": "Certify the simulated ion, and save the results and a report.",
    "check": "Check that an apparatus compiles, keeps time and shows a qubit.",
    "run": "Run an experiment without a master.",
    "analyze": "Certify the gate behind results files or tables of counts.",
    "export": "Write a file's counts as QSQlab JSON Lines or CSV.",
    "init": "Write a folder for artiq_master.",
    "simulate": "Run numerical studies, or a whole simulated night.",
    "history": "Show how the calibration went over time.",
    "schedule": "Start overnight recalibration on a running master.",
    "status": "Show a running master's calibration and its next cycle.",
    "rollback": "Restore an earlier calibration.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}._{cmd_name}").command if cmd_name in _COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def main(self, *args: Any, **kwargs: Any) -> Any:
        spell_out_symbols()
        # Loading SciPy makes many objects and no garbage, so frequent collections only slow it down.
        gc.set_threshold(50_000)
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            print_error(error)
            ctx.exit(BAD_INPUT)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="qsq")
def main() -> None:
    """Certify single-qubit gates, by methods built on quantum system quizzing.

    Exit status: 0 certified (or done, where no certificate is due), 1 conditional or not certified, 2 bad
    input.
    """
