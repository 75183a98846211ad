"""What a run stores: its blocks, results file and checkpoint, and the calibration record."""

import lazy_loader

# Names load on first use, since only results files need h5py.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
