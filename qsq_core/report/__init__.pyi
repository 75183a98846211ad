from ._studies import (
    fit_study as fit_study,
    gauge_study as gauge_study,
    nines_study as nines_study,
    shots_study as shots_study,
    subsample_study as subsample_study,
)
