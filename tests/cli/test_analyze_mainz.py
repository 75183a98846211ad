"""`qsq analyze --method paper` on the paper's data, against the figures that come with them.

The data are by Martínez, Gachechiladze, Miklin and Schmidt-Kaler, doi:10.5281/zenodo.21918587 (CC-BY 4.0).
"""

import json

import pytest
from click.testing import CliRunner

from qsq_core.cli import main

# Estimate and bound of √ε₀+√ε₂, the short-sequence fidelity, the phase error, |λ| and the long-sequence
# fidelity; then χ² and the degrees of freedom between blocks of equal length.
TABLE_I = {
    ("23.07_RT_1ms_3pm", 250): (
        [0.211269, 0.234981, 0.984952, 0.981333, 0.015158, 0.018100, 0.999116, 0.998906, 0.999372, 0.999190],
        (556, 143),
    ),
    ("23.07_RT_0.5ms_6pm", 104): (
        [0.456126, 0.477172, 0.926610, 0.919207, 0.009335, 0.011927, 0.999185, 0.998890, 0.999442, 0.999199],
        (481, 144),
    ),
}
table_runs = pytest.mark.parametrize(("name", "ell"), TABLE_I)


@pytest.fixture
def analyze(mainz):
    def analyze(name, *options):
        arguments = ["analyze", mainz / f"{name}.jsonl", "--method", "paper", *options]
        done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        # None of these runs passes the checks of the assumptions.
        assert done.exit_code == 1
        return json.loads(done.stdout) if "--json" in options else " ".join(done.stdout.split())

    return analyze


def figures(part, *names):
    return pytest.approx([part[name][end] for name in names for end in ("estimate", "bound")], abs=1e-6)


def codes(result):
    return {caveat["code"] for caveat in result["caveats"]}


@table_runs
def test_table_one(analyze, name, ell):
    expected, drift = TABLE_I[name, ell]
    result = analyze(name, "--j", 25, "--ell", ell, "--assume-phase", 0.1, "--json")
    assert expected[:4] == figures(result["short"], "sqrt_sum", "fidelity")
    assert expected[4:] == figures(result["long"], "phase_error", "modulus", "fidelity")
    assert expected[-1] - 5e-5 < result["fidelity_lower_bound"] <= result["long"]["fidelity"]["bound"]
    assert result["status"] == "conditional" and {"drift", "phase_assumed"} <= codes(result)
    check = next(check for check in result["checks"] if check["name"] == "drift")
    assert (round(check["statistic"]), check["dof"]) == drift


@table_runs
def test_without_the_assumption_only_the_short_sequences_count(analyze, name, ell):
    expected, _ = TABLE_I[name, ell]
    result = analyze(name, "--ell", ell, "--json")
    assert expected[3] - 2e-3 < result["fidelity_lower_bound"] <= result["short"]["fidelity"]["bound"]
    assert expected[8:] == figures(result["long"], "fidelity")
    assert "phase_unresolved" in codes(result)
    assert "branch is unresolved" in analyze(name, "--ell", ell)


def test_the_phase_window_comes_from_an_earlier_day(analyze):
    long = analyze("18.07_RT_1ms_7pm", "--j", 1, "--json")["long"]
    assert figures(long, "phase_error") == [0.082370, 0.099842]
    assert long["branch"] == "resolved"


def test_poor_readout_fails_the_pretest(analyze):
    result = analyze("25.07_RT_0.7ms_4.5pm", "--assume-phase", 0.1, "--json")
    assert figures(result["short"], "sqrt_sum") == [0.499882, 0.519955]
    assert {"condition_failed", "drift"} <= codes(result)
    assert result["fidelity_lower_bound"] <= result["short"]["fidelity"]["bound"]


def test_a_run_without_a_rung_has_the_short_sequence_bound_only(analyze):
    result = analyze("17.07_test_RT_0.5ms", "--json")
    assert figures(result["short"], "sqrt_sum") == [0.407364, 0.535159]
    assert (result["fidelity_lower_bound"], result["long"]) == (pytest.approx(0.896501, abs=1e-6), None)


@table_runs
def test_the_output_names_the_options_of_table_one(analyze, name, ell):
    assert "--method paper --j 25 --ell 250 --assume-phase 0.1, with --ell 104" in analyze(name)
    assert "Table I" not in analyze(name, "--ell", ell, "--assume-phase", 0.1)
