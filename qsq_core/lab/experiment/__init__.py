"""The base class of the experiments, and their arguments."""

import lazy_loader

# Names load on first use, since the base class needs ARTIQ and `parse_lengths` does not.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
