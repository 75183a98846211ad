"""Dashboard applets. Each runs as `python -m qsq_core.lab.applets.NAME DATASET`; see docs/dashboard.md."""

# ARTIQ's applet host gets Qt 5 or 6 through qasync. Loading it first makes pyqtgraph take the same one.
import qasync
