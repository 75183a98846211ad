"""Certify single-qubit gates, even under drift, by methods built on quantum system quizzing (QSQ).

The public API is `__all__` here, in `qsq_core.bounds`, `qsq_core.lab` and `qsq_core.sim`. Every other
folder is private.
"""

import lazy_loader

# Names load on first use, so that `import qsq_core` is instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
