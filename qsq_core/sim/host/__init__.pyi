from ._datasets import HostDatasets as HostDatasets
from ._desk import no_network as no_network
from ._night import (
    DARK_SPELL as DARK_SPELL,
    DEFAULT_DRIFT as DEFAULT_DRIFT,
    Night as Night,
    play_night as play_night,
    troubled_lab as troubled_lab,
)
from ._runner import Host as Host, Outcome as Outcome, unused_path as unused_path
