"""What can go wrong with an apparatus."""


class LabFault(RuntimeError):
    """The apparatus failed in a way that retrying did not cure. The message names the likely cause."""


class IonLost(LabFault):
    pass


class TimingFault(LabFault):
    pass


class CounterFault(LabFault):
    pass


class DdsFault(LabFault):
    pass


class ShotSpoiled(Exception):
    """Raised in a kernel for an error that is handled as an RTIO underflow is."""
