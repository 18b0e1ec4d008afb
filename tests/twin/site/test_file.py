import re
import shutil
from pathlib import Path

import pytest

from simulator.examples import RIG
from twin.errors import InputError
from twin.model import load_model
from twin.site.file import Site, read_site
from twin.site.parameter import Parameter, Selector
from twin.site.readings import ReadingSettings
from twin.site.sensor import Sensor

SITE = """\
name = "rig"
network = "rig.inp"

[sensors.PZ1]
measures = "head"
node = "IN"
unit = "m"
sigma = 0.001
boundary = true

[parameters.k]
property = "minor_loss"
pipes = { tag = "short" }
bounds = [0.0, 11.0]
"""


@pytest.fixture
def saved(tmp_path):
    shutil.copy(RIG / "rig.inp", tmp_path)

    def save(content):
        (tmp_path / "site.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "site.toml"

    return save


@pytest.mark.parametrize(
    "content",
    [
        SITE.encode("utf-8-sig"),
        SITE.replace("\n", "\r\n").encode("utf-16"),
        SITE.replace("\n", "\r"),
        f"# 20 °C\n{SITE}".encode("cp1252"),
        SITE.replace("0.001", '"0.001"'),
        f'timezone = "utc"\n{SITE}',
        SITE.replace('"rig.inp"', "'.\\rig.inp'"),
    ],
    ids=["mark", "UTF-16", "CR", "code page in a comment", "number as text", "zone's case", "Windows path"],
)
def test_other_ways_to_save_it_give_the_same_site(saved, content):
    assert read_site(saved(content)) == read_site(saved(SITE))


MISTAKES = [
    ("measures =", "mesures =", r'^[^\n]*line 5: sensors.PZ1.mesures is not a known key. Did you mean "measures"\?$'),
    ('"head"', '"Head"', r'line 5: sensors.PZ1.measures must be .*Did you mean "head"'),
    ('unit = "m"', 'unit = "L/s"', r'line 4: sensors.PZ1: "L/s" is not a unit of length'),
    ('unit = "m"', "unit = m", r"line 7 is not TOML(?s:.*)Put text in quotes"),
    ('unit = "m"', "unit = \u201cm\u201d", "curly quotes"),
    ('unit = "m"', 'unit =\u00a0"m"', "no-break space"),
    ("0.001", "0,001", "line 8(?s:.*)point, not a comma"),
    ("0.001", "-1", "line 8: sensors.PZ1.sigma must be more than zero"),
    ("true", "True", "small letters"),
    ("true", 'true\ntimezone = "UTC"', "line 10: .*Move it to the top"),
    ("true", "true\n[sensors.PZ1]", "line 10(?s:.*)only once"),
    ('"IN"', "1.10", "line 6: sensors.PZ1.node must be text in quotes"),
    ('"IN"', '"INN"', r'line 4: sensor PZ1 is at node "INN", which rig.inp does not have. Did you mean "IN"'),
    ('"IN"', '"OUTLET"', "It is a link"),
    ('"IN"', '"A2"', "Make that node a reservoir"),
    (
        "true",
        'true\n[sensors.H]\nmeasures="head"\nnode="IN"\nunit="m"\nboundary=true',
        "line 10: sensor H sets the same",
    ),
    ("sensors.PZ1", "sensors.time", "another name"),
    ("tag =", "tags =", r'^[^\n]*line 13: parameters.k.pipes.tags is not a known key. Did you mean "tag"\?$'),
    ('{ tag = "short" }', '"every"', 'parameters.k.pipes must be "all" or a list'),
    ('"short"', '"shrot"', "line 11: parameter k selects no pipe"),
    ("[0.0, 11.0]", "[0,5, 1,5]", "line 14: parameters.k.bounds has too many items"),
    ('name = "rig"\n', "", "`name` is missing"),
    ('"rig"', '"a/b"', "line 1: name must be"),
    ('"rig.inp"', '"Rigg.inp"', r'line 2: there is no network file .*Did you mean "rig.inp"'),
    ('"rig.inp"', '"C:\\new\\rig.inp"', "line 2: .*backslash"),
    ('"rig.inp"', '"rig.inp"\ntimezone = "Tehran"', 'Did you mean "Asia/Tehran"'),
    ('"rig.inp"', '"rig.inp"\nstart = 2026', "line 3: start must be a date"),
    ("name", "```toml\nname", "Delete this line"),
    (SITE, "", "is empty"),
    (SITE, "[JUNCTIONS]\nA 0", "pipetwin init"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[new[:30] for _, new, _ in MISTAKES])
def test_a_mistake_is_named_with_its_line_and_remedy(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        load_model(saved(SITE.replace(old, new, 1)))


def test_a_name_in_a_legacy_code_page_is_not_guessed(saved):
    with pytest.raises(InputError, match="line 1: this text is not in UTF-8"):
        read_site(saved(SITE.replace('"rig"', '"réseau"').encode("cp1252")))


def test_the_manual_has_every_key():
    manual = "".join(
        page.read_text("utf-8") for page in (Path(__file__).parents[3] / "docs/reference").glob("[sr][ie]*.md")
    )
    keys = {key for table in (Site, Sensor, Parameter, Selector, ReadingSettings) for key in table.model_fields}
    assert {key for key in keys if not re.search(rf"`\[?{key}\b", manual)} == set()
