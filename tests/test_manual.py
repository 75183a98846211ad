"""The manual's links lead somewhere, and the tutorial's commands do what it says."""

import json
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from artiq_master import HOST, Master, child_environment, wait_for
from click.testing import CliRunner
from paths import ROOT

from qsq_core.cli import _demo, main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = (ROOT / "docs/tutorial.md").read_text("utf-8")
BEFORE_THE_MASTER, WITH_THE_MASTER = TUTORIAL.split("## 4. Start a master")
# In place of the tutorial's own budgets, which take too long for a test.
FEW_SHOTS = "shots=2000"


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_has_its_file_and_heading(page):
    for link in re.findall(r"\]\(([^)]*)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in prose(PAGES[0])] == []


def commands(text):
    blocks = re.findall(r"```sh\n(.*?)```", text, re.DOTALL)
    return [shlex.split(line, comments=True) for block in blocks for line in block.splitlines()]


def qsq(*arguments):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def errors(output):
    """The certified infidelity of each verdict."""
    return [1 - float(bound) / 100 for bound in re.findall(r"Certified: fidelity ≥ ([\d.]+) %", output)]


def test_the_tutorials_detuning_shows_in_the_gate_set_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_demo, "_GATE_SHOTS", 1500)
    monkeypatch.setattr(_demo, "_GATE_SET_SHOTS", 800)
    demo, one_gate, all_gates, _ = commands(BEFORE_THE_MASTER)
    printed = qsq(*demo[1:])
    assert "about the gate's own axis" in printed and "per Clifford" in printed
    assert len(list(Path("qsq-demo").glob("*.html"))) == len(errors(printed)) == 2

    gate = qsq(*one_gate[1:], FEW_SHOTS, "seed=1")
    gate_set = qsq(*all_gates[1:], "shots=4000", "seed=1")
    assert errors(gate)[0] < 2e-3 and errors(gate_set)[0] > 4e-3
    assert "Retune the drive frequency" in " ".join(gate_set.split())


def test_the_tutorials_ions_each_get_a_bound_below_their_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    certificate = json.loads(qsq(*commands(BEFORE_THE_MASTER)[-1][1:], FEW_SHOTS, "seed=1", "--json"))
    bounds = [ion["fidelity_lower_bound"] for ion in certificate["ions"]]
    truths = [ion["simulation"]["true_fidelity"] for ion in certificate["ions"]]
    assert len(bounds) == 3 and certificate["fidelity_lower_bound"] == min(bounds)
    assert all(0.99 < bound < truth < 0.999 for bound, truth in zip(bounds, truths, strict=True))


@pytest.mark.artiq
def test_the_tutorial_gets_both_certificates_on_a_master_with_a_dashboard(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:
        for program, *arguments in commands(WITH_THE_MASTER):
            tool = [sys.executable, "-m", f"artiq.frontend.{program}", "-s", HOST]
            if program == "cd":
                monkeypatch.chdir(*arguments)
            elif program == "artiq_master":
                master = stack.enter_context(Master(Path.cwd()))
                explorer = wait_for(lambda master=master: master.published("explist"))
            elif program == "artiq_dashboard":
                dashboard = start_dashboard(stack, tool, master, tmp_path)
            elif program == "artiq_client":
                subprocess.run([*tool, f"--port={master.port}", *arguments, FEW_SHOTS], check=True)
                master.wait_until_idle()
            else:
                assert program == "qsq"
                printed = qsq(*arguments)
        assert dashboard.poll() is None

    named = re.findall(r"\*\*([^*]* \(QSQ\))\*\*", TUTORIAL)
    assert len(named) == 2 and set(named) <= set(explorer)
    assert len(errors(printed)) == 2 and "per Clifford" in printed
    assert len(list(Path().glob("report*.html"))) == 2


def start_dashboard(stack, tool, master, folder):
    ports = [f"--port-{name}={master.ports[name]}" for name in ("notify", "control", "broadcast")]
    log = folder / "dashboard.log"
    process = subprocess.Popen(
        [*tool, *ports, f"--db-file={folder / 'dashboard.pyon'}"],
        env=child_environment() | {"QT_QPA_PLATFORM": "offscreen"},
        stdout=stack.enter_context(log.open("w")),
        stderr=subprocess.STDOUT,
    )
    stack.callback(process.wait)
    stack.callback(process.kill)
    wait_for(lambda: "connected to master" in log.read_text() or process.poll() is not None)
    return process
