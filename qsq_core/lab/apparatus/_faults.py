"""What can go wrong with an apparatus."""


class LabFault(RuntimeError):
    """The apparatus failed in a way that retrying did not cure.

    It is raised at a protocol's `yield`, and the shots so far are saved. Its one argument is the message,
    which names the likely cause.

    Example:
        >>> from qsq_core.lab import LabFault
        >>> str(LabFault("No ion. Load one."))
        'No ion. Load one.'
    """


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
