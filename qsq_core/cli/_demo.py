"""`qsq demo`: CertifyGate with every default, on a simulated ion that wanders."""

from pathlib import Path

import click

from qsq_core.base import simulated_device_db
from qsq_core.cli._running import run_and_show
from qsq_core.sim.host import Host, unused_path

# The reference ion `wandering`: it only dephases, and the lab's 5 µs pulse turns it 5 mrad too far.
_MAINZ_ION = {"wander": 0.0014, "pi2_time": 4.984e-6, "scattering_rate": 0.0}


@click.command("demo")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="qsq-demo",
    metavar="DIR",
    help="Where the results and the report go. Default: qsq-demo.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
def command(out: Path, as_json: bool) -> None:
    """Certify the π/2 gate of the simulated ion, print the certificate, and save HDF5 and an HTML report.

    The gate's angle wanders as a real ion's does. The demo is seeded, and repeats itself on one machine.
    Another processor's rounding can change the plan, and so the bound. Earlier files in DIR are kept.
    """
    results = unused_path(out / "demo.h5", ".html")
    host = Host(simulated_device_db(**_MAINZ_ION), out)
    status = run_and_show(host, "CertifyGate", {"seed": 1}, results, results.with_suffix(".html"), as_json)
    raise click.exceptions.Exit(status)
