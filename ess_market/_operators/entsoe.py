"""The ENTSO-E Transparency Platform: its former and its current exports, and its bulk files."""

from dataclasses import replace

from ess_market._operators.export import Export

_AREA = "(171e)?(?!price)(bzn|sca|mba|cta).*"
PLATFORM = Export(
    "ENTSO-E",
    mark="mtu|regulationup.*|.*actualaggregated|(actual|dayahead)totalload.+|actualtotalload"
    "|generationwind(on|off)shore.+",
    roles={
        "up": (f"regulationupactivated{_AREA}",),
        "down": (f"regulationdownactivated{_AREA}",),
        "load": ("actualtotalload.*|totalloadvalue", "dayaheadtotalloadforecast.*"),
        "wind": ("wind(on|off)shoreactualaggregated", "generationwind(on|off)shoredayahead.*"),
        "part": ("source",),
    },
    date_order="dmy",
    unit=None,
)
# Wind and solar forecasts have the same columns, so only the file's name tells them apart.
WIND_FORECAST = replace(
    PLATFORM,
    mark="intraday",
    file_name="(on|off)shore",
    roles={"wind": ("actual", "dayahead")},
)
BULK = replace(PLATFORM, name="ENTSO-E (bulk file)", mark="areatypecode", zone="UTC", unit="MW")
EXPORTS = (BULK, WIND_FORECAST, PLATFORM)
