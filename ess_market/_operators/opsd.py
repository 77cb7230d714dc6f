"""Open Power System Data's time series, with columns such as DE_wind_generation_actual."""

from ess_market._operators.export import Export

EXPORTS = (
    Export(
        "Open Power System Data",
        mark=".+loadactualentsoe.+|.+wind((on|off)shore)?generationactual",
        roles={
            "load": (".+loadactualentsoetransparency", ".+loadactual.+", ".+loadforecast.+"),
            "wind": (".+windgenerationactual", ".+wind(on|off)shoregenerationactual"),
        },
        zone=None,
        area_prefix="(.+?)_(load|wind)_",
    ),
)
