"""Drives the real artiq_browser: select a result file, open an experiment file, and press Analyze.

Usage: press_analyze.py RESULT.h5 EXPERIMENT.py. Prints the log and the text datasets, as JSON.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

from artiq.browser import experiments
from artiq.frontend import artiq_browser

result, experiment = sys.argv[1:]
log = []


async def choose(*_):
    return experiment


async def drive(browser):
    try:
        browser.files.select(result)
        await browser.experiments._select_experiment_task()
        (dock,) = browser.experiments.open_experiments
        dock._run.click()
        await dock._run_task
        datasets = browser.files.datasets.model.backing_store
        texts = {key: value for key, (_, value, _) in datasets.items() if isinstance(value, str)}
        print(json.dumps({"log": log, "datasets": texts}))
    finally:
        browser.exit_request.set()


class Collector(logging.Handler):
    def emit(self, record):
        log.append([record.levelname, self.format(record)])


logging.getLogger().addHandler(Collector())
experiments.get_open_file_name = choose
artiq_browser.Browser.show = lambda browser: asyncio.ensure_future(drive(browser))
sys.argv[1:] = ["--db-file", str(Path("browser.pyon").absolute()), "--browse-root", str(Path(result).parent)]
artiq_browser.main()
