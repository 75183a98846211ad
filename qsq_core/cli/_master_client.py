"""The connection to a running artiq_master, for the commands that need one and for the controller."""

import asyncio
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import click

from qsq_core.base import InputError
from qsq_core.lab.calibration import DatasetAccess, Runs, Standing

CONNECT_TIMEOUT = 5.0
# Longer than the 20 s for which the master waits when it examines a file.
CALL_TIMEOUT = 30.0
_TARGETS = ("schedule", "dataset_db", "experiment_db", "device_db")
Ssl = tuple[str, str, str] | None
_FILE = click.Path(exists=True, dir_okay=False)


def address_options(function: Callable[..., None], port_name: str = "--port") -> Callable[..., None]:
    """Named as in artiq_client."""
    server = click.option("-s", "--server", default="127.0.0.1", show_default=True, help="The master's host.")
    port = click.option(
        port_name, type=click.IntRange(1, 65535), default=3251, show_default=True, help="Its control port."
    )
    ssl = click.option(
        "--ssl",
        type=_FILE,
        nargs=3,
        metavar="CERT KEY PEER",
        help="For a master with --ssl: this client's certificate and key, and the master's certificate.",
    )
    return server(port(ssl(function)))


class Master:
    """Uses sipyco's asyncio client: the blocking one fails on a character that straddles two reads."""

    def __init__(self, address: str, runner: asyncio.Runner, clients: Mapping[str, Any]) -> None:
        self._address, self._runner, self._clients = address, runner, clients
        self.datasets = DatasetAccess(self._dataset, self._persist, self._broadcast)

    def call(self, target: str, method: str, *args: Any) -> Any:
        """A failure of any kind, here or in the master, becomes an InputError whose cause it is."""
        try:
            call = getattr(self._clients[target], method)(*args)
            return self._runner.run(asyncio.wait_for(call, CALL_TIMEOUT))
        except Exception as error:
            raise InputError(
                f"the master at {self._address} failed in {target}.{method}: {_cause(error)}"
            ) from error

    def _dataset(self, key: str) -> Any:
        try:
            return self.call("dataset_db", "get", key)
        except InputError as error:
            if isinstance(error.__cause__, KeyError):
                return None
            raise

    def chain(self) -> Runs:
        """The repeating cycles, running or pending, by RID."""
        return Standing.read(self.datasets.get).links(self.call("schedule", "get_status"))

    def save(self) -> None:
        """The master would otherwise take up to 30 s to put its datasets on its disk."""
        self.call("dataset_db", "save")

    def _persist(self, key: str, value: Any, unit: str | None) -> None:
        display = {"unit": unit} if unit else {}
        if not key.startswith("qsq.") and self._dataset(key) is not None:
            display = self.call("dataset_db", "get_metadata", key)
        self.call("dataset_db", "set", key, value, True, display)

    def _broadcast(self, key: str, value: Any) -> None:
        self.call("dataset_db", "set", key, value, False, {})


def connection_options(ssl: Ssl) -> dict[str, Any]:
    """Raise `InputError` now for anything that would make every connection fail."""
    try:
        import_module("sipyco.pc_rpc")
    except ImportError:
        raise InputError(
            "this command talks to artiq_master through sipyco, which is not installed here. "
            "Run it in the lab's ARTIQ environment"
        ) from None
    if not ssl:
        return {}
    try:
        from sipyco.tools import SimpleSSLConfig

        config = SimpleSSLConfig(*ssl)
        config.create_client_context()
    except ImportError:
        raise InputError("--ssl needs the sipyco of ARTIQ 9. The master of ARTIQ 8 has no SSL") from None
    except OSError as error:
        raise InputError(
            f"--ssl needs a certificate, its key and the master's certificate: {error}"
        ) from None
    return {"ssl_config": config}


@contextmanager
def connect(server: str, port: int, ssl: Ssl) -> Iterator[Master]:
    options = connection_options(ssl)
    from sipyco.pc_rpc import AsyncioClient

    address = f"{server}, port {port}"
    clients = {target: AsyncioClient() for target in _TARGETS}
    with asyncio.Runner() as runner:
        try:
            for target, client in clients.items():
                try:
                    opening = client.connect_rpc(server, port, target, **options)
                    runner.run(asyncio.wait_for(opening, CONNECT_TIMEOUT))
                except Exception as error:  # what some other service answers can fail to decode in any way
                    raise InputError(
                        f"no artiq_master answers at {address} ({_cause(error)}). "
                        "Start one, or check its address and whether it needs --ssl"
                    ) from None
            yield Master(address, runner, clients)
        finally:
            for client in clients.values():
                runner.run(_close(client))


async def _close(client: Any) -> None:
    with suppress(OSError):
        # A coroutine in the sipyco of ARTIQ 9, and a plain function in that of 8.
        if inspect.isawaitable(closing := client.close_rpc()):
            await closing


def _cause(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    return "timed out" if isinstance(error, TimeoutError) else f"{type(error).__name__}: {error}"
