"""RTE, France: éCO2mix, from its own site or from the portal ODRÉ."""

from ess_market._operators.export import Export

EXPORTS = (
    Export(
        "RTE éCO2mix",
        mark="perimetre|codeinseeregion|previsionj1",
        roles={
            "time": ("date(et)?heure",),
            "load": ("consommation", "previsionj1"),
            "wind": ("eolien", "eolien(terrestre|offshore|enmer)"),
            "area": ("(libelle)?region",),
        },
        zone="Europe/Paris",
        date_order="dmy",
        decimal=None,
        padded=True,
    ),
)
