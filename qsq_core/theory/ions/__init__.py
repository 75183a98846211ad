"""Several ions in one run: a certificate for each, the check for stolen light, and the crosstalk."""

from qsq_core.theory.ions._gather import assess_ions
from qsq_core.theory.ions._rows import ion_rows
from qsq_core.theory.ions._stolen_light import stolen_light
