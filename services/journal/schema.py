"""The journal's tables. A change is a new entry in `MIGRATIONS`: an entry that was released is never edited.
A new format of the twin's saved state takes an entry too, so that an older release refuses the file.

Times are seconds since 1970. `time` is the readings' own; `received` and `stored` are this machine's.
`seq` counts a table's rows in the order of their commits, and whatever follows a table keeps its place in `marks`.
"""

APPLICATION_ID = 0x50545749  # "PTWI"

_FORMAT_1 = (
    "CREATE TABLE marks (name TEXT PRIMARY KEY, value NOT NULL) WITHOUT ROWID",
    """CREATE TABLE readings (
        seq INTEGER PRIMARY KEY, time REAL NOT NULL, sensor TEXT NOT NULL, value REAL NOT NULL, received REAL NOT NULL,
        packet INTEGER,  -- the MQTT packet's id, 0 without one, NULL for an imported reading
        for_twin INTEGER NOT NULL,  -- 0 where the reading is only history
        UNIQUE (time, sensor))""",
    """CREATE TABLE latest (
        sensor TEXT PRIMARY KEY, time REAL, value REAL, received REAL, imported INTEGER) WITHOUT ROWID""",
    "CREATE TABLE rejects (seq INTEGER PRIMARY KEY, received REAL, topic TEXT, payload TEXT, reason TEXT)",
    "CREATE TABLE refusals (seq INTEGER PRIMARY KEY, stored REAL, line TEXT, reason TEXT)",
    """CREATE TABLE steps (
        seq INTEGER PRIMARY KEY, time REAL, verdict TEXT, reason TEXT, splits_observed INTEGER, divergence REAL,
        calibration_held INTEGER, set_aside TEXT, stored INTEGER)""",
    """CREATE TABLE comparisons (
        seq INTEGER PRIMARY KEY, time REAL, sensor TEXT, value REAL, predicted REAL, low REAL, high REAL, score REAL,
        stored INTEGER)""",
    "CREATE INDEX comparisons_by_time ON comparisons (time)",
    """CREATE TABLE summaries (
        sensor TEXT, bucket INTEGER,  -- time // 120
        count INTEGER DEFAULT 0, times REAL DEFAULT 0, total REAL DEFAULT 0, least REAL, most REAL,
        compared INTEGER DEFAULT 0, predicted REAL DEFAULT 0, low REAL, high REAL, stored INTEGER,
        PRIMARY KEY (sensor, bucket)) WITHOUT ROWID""",
    "CREATE TABLE calibrations (seq INTEGER PRIMARY KEY, time REAL, parameters TEXT, errors TEXT)",
    "CREATE INDEX calibrations_by_time ON calibrations (time)",
    "CREATE TABLE layouts (id INTEGER PRIMARY KEY, body TEXT NOT NULL)",
    """CREATE TABLE snapshots (
        seq INTEGER PRIMARY KEY, time REAL, step INTEGER, layout INTEGER,
        head BLOB, flow BLOB, salt BLOB, link_salt BLOB,  -- little-endian 32-bit floats, SI, in the layout's order
        stored INTEGER)""",
    """CREATE TABLE alerts (
        id TEXT PRIMARY KEY, raised REAL, ended REAL, revision INTEGER, body TEXT, acknowledged REAL)""",
    "CREATE INDEX open_alerts ON alerts (raised) WHERE ended IS NULL",
    "CREATE TABLE alert_events (seq INTEGER PRIMARY KEY, change TEXT, revision INTEGER, body TEXT)",
    "CREATE TABLE checkpoints (slot TEXT PRIMARY KEY, reading INTEGER, state BLOB, step TEXT)",
    'CREATE TABLE runs (id INTEGER PRIMARY KEY, name TEXT NOT NULL, start REAL NOT NULL, "end" REAL)',
    "CREATE TABLE notes (seq INTEGER PRIMARY KEY, time REAL NOT NULL, text TEXT NOT NULL)",
)

# The twin's state has format 2, an alert may have an `onset`, and a status a `phase`.
_FORMAT_2 = (
    "CREATE TABLE events (seq INTEGER PRIMARY KEY, time REAL, kind TEXT, element TEXT, size REAL, told REAL)",
    "CREATE TABLE sensors (sensor TEXT PRIMARY KEY, place TEXT, unit TEXT) WITHOUT ROWID",
    # Readings whose sensor has another value at their time. They show the twin a clock that has gone back.
    "CREATE TABLE conflicts (after INTEGER, time REAL, sensor TEXT, value REAL, received REAL)",
    "CREATE INDEX conflicts_in_order ON conflicts (after)",
    "CREATE INDEX snapshots_by_time ON snapshots (time)",
    "CREATE TABLE fault_sizes (seq INTEGER PRIMARY KEY, time REAL, alert TEXT, size REAL, lost REAL)",
    "CREATE INDEX fault_sizes_by_alert ON fault_sizes (alert, time)",
    """CREATE TABLE zone_flows (
        seq INTEGER PRIMARY KEY, time REAL, zone TEXT, inflow REAL, profile REAL, stored INTEGER)""",
    "CREATE INDEX zone_flows_by_time ON zone_flows (time)",
    "CREATE TABLE notices (seq INTEGER PRIMARY KEY, time REAL, change TEXT, kind TEXT, text TEXT)",
)

MIGRATIONS = (_FORMAT_1, _FORMAT_2)  # the statements that take a journal of format N to N + 1
