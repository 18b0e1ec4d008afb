"""Faults: the register, and a town's zones."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from grafana.source.page import page, several
from grafana.source.panels import MOMENT, PROSE, chart, listing
from grafana.source.queries import IN_RANGE, JUST_NOW, chosen, over_time


def faults() -> Dashboard:
    standing = listing(
        "Register",
        "What stands in the model now beside its calibration: found, accepted, told by an operator, or a correction.",
        (24, 7),
        f'SELECT last("words") AS "fault", "origin", "onset_ms" AS "onset" FROM "register" '
        f'WHERE {JUST_NOW} GROUP BY "number"',
        {"number": {}, "fault": PROSE, "origin": {}, "onset": MOMENT},
    )
    sizes = chart(
        "Size over time",
        "Of each alert's fault: a leak in L/s, and otherwise a factor.",
        "none",
        [over_time('mean("size")', "fault", "$tag_id", by='"id"')],
    )
    lost = listing(
        "Water lost",
        "By each leak, standing or mended, up to its last estimate in the time range.",
        (12, 8),
        f'SELECT last("lost") AS "lost", "size" FROM "fault" WHERE {IN_RANGE} GROUP BY "id"',
        {"id": {}, "Time": MOMENT, "size": {"unit": "suffix: L/s"}, "lost": {"unit": "m3"}},
    )
    zone = chart(
        "Zone $zone",
        "A town's zone: its net inflow, and what its consumers usually draw then. A leak lifts the first alone.",
        "suffix: L/s",
        [over_time('mean("inflow") AS "net inflow", mean("profile") AS "profile"', "zone", where=chosen("zone"))],
        (24, 8),
    )
    return page(
        "Faults",
        "The register of faults with their sizes, and each zone's inflow against its profile.",
        [standing, sizes, lost, zone.min(0).repeat("zone").repeat_direction("h").max_per_row(2)],
        [several("zone", "Zones", "zone", "zone")],
        since="7d",
    )
