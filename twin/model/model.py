"""A site together with its network."""

from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

from wntr.network import WaterNetworkModel

from twin.errors import InputError, did_you_mean
from twin.model.gauges import Gauges
from twin.model.unknowns import Unknowns
from twin.network.inp import read_inp
from twin.network.layout import lay_out
from twin.network.patterns import without_closing_steps
from twin.site.file import Site, read_site
from twin.site.toml_file import place_of

# The day on which a log without dates is placed, where the site has no `start`.
_UNDATED = datetime.fromisoformat("2002-01-01")
_UNDATED_SPAN = 31 * 86_400


def load_model(path: str | Path) -> "Model":
    """Read a site file and its `.inp`. Raises `InputError` with the cause where either is wrong."""
    path = Path(path)
    site = read_site(path)
    if not site.network.is_file():
        beside = [other.name for other in site.network.parent.glob("*.[iI][nN][pP]")]
        raise InputError(
            f"{place_of(path, ('network',))}: there is no network file {site.network}. Its path counts from the site "
            f"file's folder.{did_you_mean(site.network.name, beside)}"
        )
    wn = read_inp(site.network, [sensor.node or sensor.link or "" for sensor in site.sensors.values()])
    try:
        return Model(site, wn)
    except InputError as error:
        # Messages about one table start with its name.
        tables = [("sensors", name) for name in site.sensors] + [("parameters", name) for name in site.parameters]
        keys = next((keys for keys in tables if str(error).startswith(f"{keys[0][:-1]} {keys[1]} ")), ())
        raise type(error)(f"{place_of(path, keys)}: {error}") from None


class Model:
    """Everything about a site that does not change while it runs. It holds no solver and can be pickled."""

    def __init__(self, site: Site, wn: WaterNetworkModel) -> None:
        self.site = site
        self.wn = wn = without_closing_steps(wn)
        self.network = lay_out(wn)
        self.gauges = Gauges(site, self.network)
        self.unknowns = Unknowns(site, wn, self.network)

    def without_probes(self) -> "Model":
        """The same site with only its sensors of heads, flows and the like. A running total is a flow in it."""
        sensors = {name: gauge.sensor for name, gauge in self.gauges.items() if not gauge.is_salt}
        return Model(self.site.model_copy(update={"sensors": sensors}), self.wn)

    def origin(self, first_reading: float) -> float:
        """The moment of the model's time zero, in seconds since 1970.

        It is the site's `start`. Without one, it is the last time, up to the first reading, that the site's
        clock showed the `.inp`'s start time.
        """
        if self._start is not None:
            return self._start.timestamp()
        if 0 <= first_reading - self.elapsed_from.timestamp() < _UNDATED_SPAN:
            return self.elapsed_from.timestamp()
        clock = timedelta(seconds=self.network.start_clock)
        day = datetime.fromtimestamp(first_reading, self.site.zone) - clock
        return (day.replace(hour=0, minute=0, second=0, microsecond=0) + clock).timestamp()

    @cached_property
    def elapsed_from(self) -> datetime:
        """The moment from which a log's elapsed times count: the site's `start`, or a nominal day."""
        return self._start or _UNDATED.replace(tzinfo=self.site.zone) + timedelta(seconds=self.network.start_clock)

    @cached_property
    def _start(self) -> datetime | None:
        start = self.site.start
        return start if start is None or start.tzinfo else start.replace(tzinfo=self.site.zone)
