"""Elia, Belgium: the Open Data portal and the former website."""

from dataclasses import replace

from ess_market._operators.export import Export

OPEN_DATA = Export(
    "Elia Open Data",
    mark="resolutioncode|(afrr|r2)volumeup",
    roles={
        "time": ("datetime|strquarter",),
        "date": ("execdate",),
        "status": ("qualitystatus",),
        "part": ("offshoreonshore|region|gridconnectiontype",),
    },
    activation_hint="beside Elia's imbalance prices, use ods045 (to 21 May 2024) or ods126, "
    "which `ess-market fetch elia` downloads",
    running_means="ods061|ods128|ods174|quarterhour",
    instantaneous="ods045|ods126|ods169",
)
WEBSITE = replace(
    OPEN_DATA,
    name="Elia website",
    mark="measuredupscaled|execdate|r2plus",
    date_order="dmy",
    decimal=None,
)
EXPORTS = (OPEN_DATA, WEBSITE)
