"""`aqctl_qsq`: the controller that keeps a chain of cycles alive, and alerts the lab."""

import asyncio
import json
import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import asdict
from functools import partial
from pathlib import Path

import click

from qsq_core.base import InputError, __version__, require_number
from qsq_core.cli._alert import Alert
from qsq_core.cli._master_client import Master, Ssl, address_options, connect, connection_options
from qsq_core.cli._output import writing
from qsq_core.cli._terminal import BAD_INPUT, print_error, spell_out_symbols
from qsq_core.lab.calibration import Memory, Watch

logger = logging.getLogger("aqctl_qsq")

DEFAULT_PORT = 3291
# In seconds, between two looks at the master.
INTERVAL = 2.0


class Controller:
    """Watches over the overnight recalibration. `qsq status` says how it stands."""

    def __init__(
        self, watch: Watch, connect: Callable[[], AbstractContextManager[Master]], state: Path
    ) -> None:
        self._watch, self._connect, self._state = watch, connect, state
        self._trouble = ""
        self._thread = threading.Thread(target=self._keep_watch, daemon=True)

    def ping(self) -> bool:
        """For the controller manager, which restarts a controller that says False."""
        return self._thread.is_alive()

    def _keep_watch(self) -> None:
        while True:
            try:
                with self._connect() as master:
                    while True:
                        self._watch.look(master, time.time())
                        self._rest("")
            except Exception as error:  # nothing that a master holds or does may end the watch
                self._watch.miss(time.time(), str(error))
                self._rest(str(error))

    def _rest(self, trouble: str) -> None:
        try:
            _remember(self._watch.memory, self._state)
        except InputError as error:
            trouble = trouble or str(error)
        if trouble != self._trouble:
            logger.warning(trouble or "The master answers again.")
            self._trouble = trouble
        time.sleep(INTERVAL)


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--alert", metavar="COMMAND", help="Gets each message on its input, and QSQ_EVENT. No shell.")
@click.option("--test-alert", is_flag=True, help="Send one message through --alert, and exit.")
@click.option(
    "--state",
    type=click.Path(dir_okay=False, path_type=Path),
    default="aqctl_qsq.json",
    show_default=True,
    help="Where it remembers its alerts.",
)
@partial(address_options, port_name="--port-control")
@click.option("--bind", default="127.0.0.1", show_default=True, help="The controller's own address.")
@click.option(
    "-p",
    "--port",
    type=click.IntRange(1, 65535),
    default=DEFAULT_PORT,
    show_default=True,
    help="Its own port.",
)
@click.version_option(__version__, prog_name="aqctl_qsq")
def main(
    alert: str | None,
    test_alert: bool,
    state: Path,
    server: str,
    port_control: int,
    ssl: Ssl,
    bind: str,
    port: int,
) -> None:
    """Resubmit the chain of `qsq schedule` when it dies, and alert when the calibration is in trouble."""
    spell_out_symbols()
    logging.basicConfig(format="%(levelname)s:%(name)s:%(message)s")
    try:
        send = Alert(alert)
        if test_alert:
            raise click.exceptions.Exit(0 if send("test", "This is a test of aqctl_qsq's alerts.") else 1)
        connection_options(ssl)
        watch = Watch(_recall(state), send)
        _serve(Controller(watch, partial(connect, server, port_control, ssl), state), bind, port)
    except InputError as error:
        print_error(error)
        raise click.exceptions.Exit(BAD_INPUT) from None


def _serve(controller: Controller, bind: str, port: int) -> None:
    from sipyco.pc_rpc import Server

    async def serve() -> None:
        server = Server({"qsq": controller}, Controller.__doc__, builtin_terminate=True)
        try:
            await server.start(None if bind == "*" else bind, port)
        except OSError as error:
            raise InputError(
                f"cannot listen at {bind}, port {port} ({error.strerror}). Is aqctl_qsq running already?"
            ) from None
        # Only now, so that a second controller does nothing at all.
        controller._thread.start()
        click.echo(f"aqctl_qsq is watching, and listens at {bind}, port {port}.")
        try:
            await server.wait_terminate()
        finally:
            await server.stop()

    asyncio.run(serve())


def _recall(state: Path) -> Memory:
    try:
        stored = json.loads(state.read_text(encoding="utf-8"))
        return Memory(
            require_number("seen", stored["seen"]),
            None if stored["patience"] is None else require_number("patience", stored["patience"]),
            [int(rid) for rid in stored["ahead"]],
            [str(event) for event in stored["alerted"]],
        )
    except FileNotFoundError:
        _remember(Memory(), state)
        return Memory()
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{state} is not a state file of aqctl_qsq ({error}). Delete it, or name another with --state"
        ) from None


def _remember(memory: Memory, state: Path) -> None:
    draft = state.with_name(f"{state.name}.new")
    with writing(state):
        with draft.open("w", encoding="utf-8") as file:
            json.dump(asdict(memory), file)
            # A file that a power cut has emptied would keep the controller from starting.
            file.flush()
            os.fsync(file.fileno())
        draft.replace(state)


if __name__ == "__main__":
    main()
