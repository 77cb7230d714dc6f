"""netztransparenz.de, the German operators' common site."""

from ess_market._operators.export import Export

EXPORTS = (
    Export(
        "netztransparenz",
        mark="deutschlandpositiv|datenkategorie",
        roles={
            "up": ("deutschlandpositiv",),
            "down": ("deutschlandnegativ",),
            "product": ("datenkategorie",),
        },
        date_order="dmy",
        decimal=",",
    ),
)
