"""The one path from a run, or from imported counts, to a result."""

import lazy_loader

# Names load on first use, since only a sweep needs SciPy's optimisers.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
