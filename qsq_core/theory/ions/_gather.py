"""Analyses each ion by itself, and gathers the certificates. The stored bets have split δ among the ions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.certify import Assessment, Caveat, with_caveats
from qsq_core.theory.counts import CountRecord, Options, Round, Shots
from qsq_core.theory.gate_set import assess_words
from qsq_core.theory.ions._advice import advice_for_all, with_disturbances
from qsq_core.theory.ions._crosstalk import as_matrix, disturbances
from qsq_core.theory.ions._stolen_light import stolen_light

_STATUSES = ("not_certified", "conditional", "certified")


def assess_ions(
    records: Sequence[CountRecord], options: Options, rounds: Sequence[Round], played: Sequence[Shots]
) -> Assessment:
    """Give the certificate of one ion, or that of the worst with all the others in it."""
    by_ion = _by_ion(played, options)
    if options.ions == 1:
        return assess_words(records, options, rounds, played)
    ions = [
        assess_words([], replace(options, ions=1, ion=k), rounds, own, options.ions)
        for k, own in enumerate(by_ion)
    ]
    tossing = {index for index, planned in enumerate(rounds) if planned.purpose == "coins"}
    coins = [[block for block in own if block.round in tossing] for own in by_ion]
    stolen = stolen_light(coins, options, options.certified_ions)
    ions = [with_caveats(ion, *caveats) for ion, caveats in zip(ions, stolen, strict=True)]
    found = disturbances(by_ion, ions, options) if options.addressed else []
    ions = [with_disturbances(ion, found) for ion in ions]
    worst = min(
        ions, key=lambda ion: (ion.fidelity_lower_bound or 0, (ion.gate_set and ion.gate_set.if_steady) or 0)
    )
    return replace(
        _true_of_all(worst, ions),
        status=min((ion.status for ion in ions), key=_STATUSES.index),
        caveats=_caveats_of_all(worst, ions),
        advice=advice_for_all(worst, ions, found),
        ions=tuple(ions),
        crosstalk=as_matrix(found, len(ions)),
    )


def _true_of_all(worst: Assessment, ions: Sequence[Assessment]) -> Assessment:
    """Weaken what the worst ion's certificate says beside its bound, until it holds of every ion.

    Another ion may have a higher bound only because it has set more of its shots aside.
    """
    gate_sets = [ion.gate_set for ion in ions if ion.gate_set]
    assert worst.gate_set
    gate_set = replace(
        worst.gate_set,
        if_steady=min(each.if_steady or 0 for each in gate_sets) or None,
        leakage_checked=all(each.leakage_checked for each in gate_sets),
    )
    if not worst.robust:
        return replace(worst, gate_set=gate_set)
    results = [ion.robust for ion in ions if ion.robust]
    robust = replace(
        worst.robust,
        trimmed_share=max(each.trimmed_share for each in results),
        all_shots=min(each.all_shots for each in results),
        if_steady=min(each.if_steady for each in results),
    )
    return replace(worst, gate_set=gate_set, robust=robust)


def _by_ion(played: Sequence[Shots], options: Options) -> list[list[Shots]]:
    """Sort the blocks by ion. Leave out last shots that a kill has left stored for only some."""
    by_ion: dict[int, list[Shots]] = {ion: [] for ion in options.certified_ions}
    for index, block in enumerate(played):
        first = played[index - index % options.ions]
        is_in_turn = block.ion == options.certified_ions[index % options.ions]
        is_alike = (block.circuit, block.round) == (first.circuit, first.round)
        if not (is_in_turn and is_alike and np.array_equal(block.lengths, first.lengths)):
            raise InputError(
                f"block {index:,} is out of place: the same shots must be stored for each ion in turn"
            )
        by_ion[block.ion].append(block)
    return [own[: len(played) // options.ions] for own in by_ion.values()]


def _caveats_of_all(worst: Assessment, ions: Sequence[Assessment]) -> tuple[Caveat, ...]:
    """List each kind of caveat once, with the ions that have it unless all have it alike."""
    messages: dict[str, dict[int | None, str]] = {}
    for ion in (worst, *ions):
        for caveat in ion.caveats:
            messages.setdefault(caveat.code, {})[ion.ion] = caveat.message
    caveats = []
    for code, found in messages.items():
        (first, message), *others = found.items()
        if len(found) < len(ions) or len(set(found.values())) > 1:
            likewise = f" Likewise ion{'s' * (len(others) > 1)} {', '.join(str(ion) for ion, _ in others)}."
            message = f"Ion {first}: {message}" + likewise * bool(others)
        caveats.append(Caveat(code, message))
    return tuple(caveats)
