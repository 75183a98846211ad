"""Signed estimates of the gate's angle, detuning and light shift."""

from qsq_core.theory.tuning._light_shift import fit_pulse, probe_detuning, tilt_infidelity
from qsq_core.theory.tuning._phase_estimation import (
    FEWEST_ANGLE_SHOTS,
    RAMSEY_TURNS,
    SHOTS_PER_SETTING,
    Estimate,
    Flips,
    TuningFailed,
    angle_plan,
    estimate_angle_error,
    estimate_detuning,
    ramsey_waits,
)
