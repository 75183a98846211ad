"""The built-in apparatus: a ⁴⁰Ca⁺ ion on TTLs and an Urukul, under the `qsq_*` aliases."""

from qsq_core.lab.apparatus.calcium._bring_up import BringUp
from qsq_core.lab.apparatus.calcium._ion import CalciumIon
from qsq_core.lab.apparatus.calcium._optical import Optical
from qsq_core.lab.apparatus.calcium._raman import Raman
