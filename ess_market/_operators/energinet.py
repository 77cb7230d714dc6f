"""Energinet, Denmark: Energi Data Service, with a row for each price area."""

from ess_market._operators.export import Export

_STEP = r"(hour|time|minutes\d+)"

EXPORTS = (
    Export(
        "Energinet",
        mark=rf"{_STEP}dk|minutes\d+|grosscon(sumption)?",
        roles={
            "time": (_STEP, f"{_STEP}dk"),  # HourUTC, then HourDK
            "load": ("grosscon(sumption)?",),
            "wind": (r"(on|off)shorewind(power|(lt|ge)\d+[km]w)?",),
            "area": ("pricearea",),
        },
        zone="Europe/Copenhagen",
        date_order="dmy",
        decimal=None,
    ),
)
