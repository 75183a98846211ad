"""`qsq demo`: CertifyGate and then CertifyGateSet, on a simulated ion that wanders."""

import io
import json
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

import click

from qsq_core.base import simulated_device_db
from qsq_core.cli._running import run_and_show
from qsq_core.data.record import to_json
from qsq_core.sim.host import Host, unused_path

# The reference ion `wandering`: it only dephases, and the lab's 5 µs pulse turns it 5 mrad too far.
_MAINZ_ION = {"wander": 0.0014, "pi2_time": 4.984e-6, "scattering_rate": 0.0}
# Enough for bounds within about twice the true error, in a minute or two.
_GATE_SHOTS, _GATE_SET_SHOTS = 22_000, 10_000
_NEXT = (
    "\nNext, the gate set of the same ion: random words of all four pulses, so that detuning counts too.\n"
)


@click.command("demo")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="qsq-demo",
    metavar="DIR",
    help="Where the results and the reports go. Default: qsq-demo.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
def command(out: Path, as_json: bool) -> None:
    """Certify the simulated ion's π/2 gate and then its gate set, and save HDF5 and an HTML report of each.

    The gate's angle wanders as a real ion's does. The demo is seeded, and repeats itself on one machine.
    Another processor's rounding can change the plan, and so the bound. Earlier files in DIR are kept.
    The JSON object is the gate's certificate, with the gate set's under "gate_set_certificate".
    """

    def run(experiment: str, shots: int, name: str) -> int:
        results, host = unused_path(out / name, ".html"), Host(simulated_device_db(**_MAINZ_ION), out)
        arguments = {"seed": 1, "shots": shots}
        status = run_and_show(host, experiment, arguments, results, results.with_suffix(".html"), as_json)
        # A run that Ctrl-C cut short may still be certified, and must end the demo all the same.
        return status or int(host.outcomes[-1].experiment.recorder.run.ending != "finished")

    printed = io.StringIO()
    try:
        with redirect_stdout(printed) if as_json else nullcontext():
            status = run("CertifyGate", _GATE_SHOTS, "demo.h5")
            if not status:
                if not as_json:
                    click.echo(_NEXT)
                status = run("CertifyGateSet", _GATE_SET_SHOTS, "demo-gate-set.h5")
    finally:
        if lines := printed.getvalue().splitlines():
            gate, gate_set, *_ = *map(json.loads, lines), None
            click.echo(to_json(gate | {"gate_set_certificate": gate_set}))
    raise click.exceptions.Exit(status)
