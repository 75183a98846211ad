from dataclasses import replace
from html.parser import HTMLParser

import pytest
from matplotlib.figure import Figure
from sample_runs import COUNTS, EXPECTED, csv_text, planned_run, run, scan_run

from qsq_core import CountRecord, analyze
from qsq_core.cli._output import show
from qsq_core.data.analysis import GateCounts, Overrides, analyze_counts, analyze_run
from qsq_core.data.importers import analyze_file
from qsq_core.report.layout import save_plots, wrap
from qsq_core.report.run import as_html, plots_of, summarize
from qsq_core.report.run._summary import bounds_table
from qsq_core.theory.certify import percent_down

HOSTILE = '<script>alert("$\\x{$")</script>{{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(as_html(summarize(result)))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data.replace("\xa0", " ")


@pytest.fixture(scope="module")
def result():
    stored = planned_run(
        stage=HOSTILE,
        simulation={"true_fidelity": 0.9995},
        settings={"pi2_time": 5e-6, "raman_frequency": 90.5e6, HOSTILE: HOSTILE},
        units={"pi2_time": "s", "raman_frequency": "Hz"},
        experiment=HOSTILE,
        ending="terminated",
        ending_message=HOSTILE,
    )
    return analyze_run(stored)


@pytest.fixture(scope="module")
def page(result):
    return Page(result)


def drawn(result, name):
    figure = Figure()
    next(plot for plot in plots_of(summarize(result)) if plot.name == name).draw(figure)
    return figure.axes[0]


def test_the_page_has_what_a_reader_needs(result, page):
    certificate = result.certificate
    wanted = [
        f"Fidelity ≥ {percent_down(certificate.fidelity_lower_bound)}",
        "Simulated data",
        "Not guaranteed",
    ]
    wanted += ["5 µs", "90.5 MHz", "Blocks of equal n agree", certificate.advice]
    wanted += [f"{condition.margin:+.3g}" for condition in certificate.conditions]
    assert [text for text in wanted if text not in page.text] == []


def test_the_page_is_self_contained(page):
    assert [address[:18] for address in page.addresses] == ["data:image/svg+xml"] * 5
    assert not page.tags & {"script", "link", "iframe"}
    assert "url(" not in page.text


def test_text_from_a_file_stays_text(page):
    assert page.text.count(HOSTILE) >= 6


def test_printed_bounds_are_rounded_to_the_safe_side():
    records = [CountRecord(n, 5000, 3 + n // 10) for n in (0, 2, 4, 6, 8, 50, 52)]
    certificate = analyze(records, method="paper", j=1, ell=50)
    short, long = certificate.short, certificate.long
    values = [*short.values(), long.phase_error, long.modulus, long.fidelity]
    for (name, _, printed), value in zip(bounds_table(certificate).rows, values, strict=True):
        relation, figure = printed.split()[:2]
        gap = value.bound - float(figure) / (100 if "%" in printed else 1)
        assert relation == ("≥" if "fidelity" in name or "modulus" in name else "≤")
        assert 0 <= (gap if relation == "≥" else -gap) < 1e-5


def test_the_signal_plot_shows_the_counts_and_the_lengths_used():
    result = analyze_counts(GateCounts(records=[CountRecord(*counts) for counts in EXPECTED]))
    axes = drawn(result, "signal")
    lengths, values = axes.containers[0].lines[0].get_data()
    assert list(lengths) == [0, 2, 4, 6, 200]
    assert list(values) == pytest.approx([0.0105, 0.014, 0.018, 0.019, 0.197])
    marked = {line.get_label(): list(line.get_xdata()) for line in axes.lines}
    assert marked["phase, j = 1"] == [0, 2, 4, 6]


def test_the_region_is_drawn_at_the_certified_bounds(result):
    long = result.certificate.long
    corner = drawn(result, "eigenvalue").collections[0].get_paths()[0].vertices.max(axis=0)
    assert corner == pytest.approx([long.phase_error.bound * 1e3, 1 - long.modulus.bound])


def test_the_histograms_hold_every_kept_shot(result):
    assert (
        sum(patch.get_data().values.sum() for patch in drawn(result, "photons").patches)
        == result.certificate.shots
    )


def test_figures_are_written_as_png_and_pdf(tmp_path, result):
    save_plots(plots_of(summarize(result))[:1], tmp_path / "figures")
    openings = {path.name: path.read_bytes()[:4] for path in (tmp_path / "figures").iterdir()}
    assert openings == {"signal.png": b"\x89PNG", "signal.pdf": b"%PDF"}


def test_a_failure_claims_nothing(tmp_path):
    path = tmp_path / "stuck.csv"
    path.write_text(csv_text([(n, 0, 500) for n, _, _ in COUNTS * 2]))
    text = Page(analyze_file(path)).text
    assert "No fidelity bound" in text and "fails" in text
    assert "is at least" not in text and "Guaranteed" not in text


def test_a_conditional_bound_is_not_called_guaranteed(result):
    text = Page(analyze_run(result.run, Overrides(threshold=2))).text
    assert "Why it is conditional" in text and "subject to the caveats" in text and "Guaranteed" not in text


def test_a_figure_of_simulated_data_says_so_by_itself(tmp_path, result, monkeypatch):
    texts = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, _: texts.append(figure.texts[-1].get_text()))
    show(result, figures=tmp_path)
    assert texts == ["simulated data"] * 10


@pytest.mark.parametrize(
    ("stored", "lead"), [(scan_run(), "Done: ScanSignal"), (run(ending="failed"), "Not finished")]
)
def test_a_run_without_a_certificate_has_a_page(stored, lead):
    text = Page(analyze_run(replace(stored, rid=7))).text
    assert lead in text
    assert "Guaranteed" not in text


def test_a_line_never_ends_between_a_number_and_its_per_cent_sign():
    for padding in range(85, 100):
        assert "99.9 %" in wrap(f"{'x' * padding} 99.9 % of runs")
