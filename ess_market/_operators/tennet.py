"""TenneT, the Netherlands. Its stamps have no offset, but each day's rows are numbered."""

from ess_market._operators.export import Export

_ROLES = {
    "sequence": ("volgnr|sequence(number)?|isp",),
    "up": ("opregelen|toregulateup|powerinactivatedafrr|powerafrrin",),
    "down": ("afregelen|toregulatedown|poweroutactivatedafrr|powerafrrout",),
}
EXPORTS = (
    Export("TenneT (old export, Dutch)", "volgnr|opregelen", _ROLES, date_order="dmy"),
    Export("TenneT (old export, English)", "toregulateup", _ROLES, date_order="mdy"),
    Export("TenneT", "powerinactivatedafrr|powerafrrin", _ROLES),
    Export("TenneT (activated volumes)", "mfrrdavolumeup", _ROLES, unit=None),
)
