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


class ApparatusChanged(Exception):
    """A kernel found the devices other than the last one left them. The message lists the changes."""
