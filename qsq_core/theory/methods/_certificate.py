"""The certificate: what the data guarantee and under which conditions, as JSON, text or a notebook table."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

from qsq_core.theory.certify import (
    CONDITIONAL_CAVEATS,
    Assessment,
    confidence_text,
    ion_text,
    percent_down,
    robust_rows,
    scope_text,
    shots_text,
)
from qsq_core.theory.counts import CountRecord, Options, Round, Shots
from qsq_core.theory.ions import ion_rows
from qsq_core.theory.methods._table import method_named


@dataclass(frozen=True, kw_only=True)
class Certificate(Assessment):
    """The result of an analysis. Print it for the verdict.

    Its attributes are the keys of the JSON output, and can be read either way, at every level: `c.long.j` or
    `c["long"]["j"]`.

    Attributes:
        format: The version of the JSON object.
        status: "certified"; "conditional" if a caveat undermines the bound; "not_certified" if there is none.
        fidelity_lower_bound: The guaranteed average gate fidelity, or None. If `robust` is set, it bounds the
            mean over the best shots, so quote it with `scope`.
        confidence: The least chance that a run's bound is true.
        method: The name of the method that gave the bound.
        shots: How many shots gave an outcome, the pilot's included.
        caveats: What a reader must know. Each has a stable `code` and a `message`.
        short: The bounds from 0, 2 and 4 gates, or None: `sqrt_sum`, `fidelity`, `state_fidelity` and
            `measurement_distance`. Each has its `estimate` at the measured rates, and its `bound`.
        long: The bounds from long trains, or None: `phase_error`, `modulus` and `fidelity`, in the same form,
            with the `j` and `ell` that gave them.
        simulation: If the shots came from the simulator, the `true_fidelity` and, for one gate, the
            `lab_frame_fidelity` to √X with no change of basis. Otherwise None.
        lost_shots: How many shots gave no outcome, because the ion was lost or the core underflowed.
        conditions: The theorems' conditions. Each has a `name`, its `worst` value and whether it `holds`.
        checks: The tests of the assumptions that ran. Each has a `name`, a `p_value` and `rejected`.
        error_budget: An estimate of how `angle`, `decoherence`, `readout` and `statistics` share the
            certified infidelity, or None.
        advice: What limits the bound, and what to do next.
        robust: For a bound that holds under drift, the `trimmed_share` of worst shots that it sets aside, the
            number of `shots` that it speaks of, and the bounds on `all_shots`, `if_steady` and, for words,
            `if_leaky`. Or None.
        estimates: A fit, never a bound, or None: `angle_error` and `angle_spread` in rad, `decay`,
            `readout_error`, and `flip_excess`, by which flips fall short. Each has a `value` and a standard
            `error`.
        gate_set: What the words method certified, or None: the name of the `alphabet` and the pulses of its
            `letters`. The `shots` in the bound had `scale` letters on average, and `wrong` of them were
            wrong. The bound is then on the mean fidelity of a letter. Its `estimates` come from fits: the
            `error_per_letter`, the errors of the pulses, and the `causes` that the advice names. `if_steady`
            bounds gates that never change, and `circuits` the error of whole circuits over all shots.
        wider_bound: If the `trimmed_share` that was allowed is too small for a good bound: the
            `fidelity_lower_bound` at a larger `trimmed_share`, which meets no target. Otherwise None.
        ion: Where the trap holds several ions, the one that this bound speaks of, from 0. Otherwise None.
        ions: None, or a certificate for each ion. All hold at once. The other attributes are then those of
            the worst ion, with the worst status of any.
        crosstalk: For addressed ions an estimate, never a bound: `shares[i][j]` of ion j's Rabi frequency
            reach ion i, with standard `errors`. Shares below the `resolution` may show as 0. Otherwise None.
        readout_crosstalk: How much the other ions may change a detector's chance of reading bright, or None.
        quote: The sentence for a paper, or None if there is no bound.

    Example:
        >>> from qsq_core import CountRecord, analyze
        >>> certificate = analyze([CountRecord(length, shots=1000, wrong=2) for length in (0, 2, 4)])
        >>> certificate.status, certificate["shots"]
        ('certified', 3000)
        >>> round(certificate.fidelity_lower_bound, 2)
        0.98
    """

    quote: str | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        if self.fidelity_lower_bound is None:
            return
        is_simulated = self.simulation or any(caveat.code == "simulated" for caveat in self.caveats)
        lead = "In a simulation, with" if is_simulated else "With"
        claim = method_named(self.method).wording.quote(self)
        quote = f"{lead} {confidence_text(self.confidence)} confidence, {claim}"
        doubts = sorted({caveat.code for caveat in self.caveats} & CONDITIONAL_CAVEATS)
        if doubts and self.status != "certified":
            quote += f" The bound is conditional, because of these caveats: {', '.join(doubts)}."
        object.__setattr__(self, "quote", quote)

    def to_dict(self) -> dict[str, Any]:
        """The JSON object, as plain dictionaries and lists."""
        return _plain(self)

    def to_json(self) -> str:
        """The JSON object as text."""
        return json.dumps(self.to_dict(), allow_nan=False)

    @property
    def scope(self) -> str:
        """The words that must follow the bound wherever it is shown: " over the best 90 % of shots"."""
        return scope_text(self)

    def __str__(self) -> str:
        wording, verdict = method_named(self.method).wording, self.status.replace("_", " ").capitalize()
        verdict += ion_text("for", self.ion) + (f", the worst of {len(self.ions)}" if self.ions else "")
        basis = f"{confidence_text(self.confidence)} confidence, {self.method} method, {shots_text(self)}"
        if self.readout_crosstalk is not None:
            basis += f"; up to {100 * self.readout_crosstalk:g} % of readout crosstalk"
        bound = "no fidelity bound"
        if self.fidelity_lower_bound is not None:
            bound = f"fidelity ≥ {percent_down(self.fidelity_lower_bound)}{wording.claim(self)}"
        return ". ".join(filter(None, [f"{verdict}: {bound} ({basis})", wording.alternative(self)]))

    def _repr_html_(self) -> str:
        caveats = "".join(f"<li><b>{escape(c.code)}</b>: {escape(c.message)}</li>" for c in self.caveats)
        share = "share of the bound's infidelity" if self.error_budget else ""
        wording = method_named(self.method).wording
        whose = ion_text("for", self.ion)
        estimates = (f"Estimates{whose}, not certified", "± 1 standard error", share)
        tables = (
            _html_table(*ion_rows(self), "Fidelity of each ion, in %. The estimates are not certified."),
            _html_table(estimates, wording.estimate_rows(self)),
            _html_table((f"Fidelity{whose}", "bound"), robust_rows(self)),
            _html_table(("Bounds", "at the measured rates", "bound"), wording.figure_rows(self)),
        )
        statements = "".join(f"<br>{escape(line)}" for line in wording.statements(self))
        return (
            f"<div><p><b>{escape(str(self))}</b>{statements}</p><ul>{caveats}</ul><p>{escape(self.advice)}</p>"
            f"{''.join(tables)}</div>"
        )


def certify(
    records: Iterable[CountRecord],
    options: Options | None = None,
    rounds: Sequence[Round] = (),
    played: Sequence[Shots] = (),
) -> Certificate:
    """Bound the fidelity and check the assumptions.

    `rounds` is the stored plan of a live run. Without it, lengths and shot numbers are taken to have been
    fixed before the data were seen. `played` has every shot, for a method whose shots are drawn.
    """
    options = options or Options()
    found = method_named(options.method).assess(list(records), options, rounds, played)
    ions = found.ions and tuple(Certificate(**ion) for ion in found.ions)
    return Certificate(**replace(found, ions=ions, ion=found.ion if ions else options.ion))


def _html_table(columns: Sequence[str], rows: Sequence[Sequence[str]], title: str = "") -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head = f"<caption>{escape(title)}</caption>" * bool(title) + line("th", columns)
    return f"<table>{head}{''.join(line('td', row) for row in rows)}</table>" if rows else ""


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value
