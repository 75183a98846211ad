"""What a detection sweep adds to its run's report."""

from qsq_core.report.sweep._tables import sweep_supplement
