"""`pipetwin demo`."""

import math
import os
import signal
import socket
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from services.cli.calibrate import show
from services.cli.options.start import USUAL_PORT, DemoOptions, Place
from services.cli.terminal import out
from services.demo.commentary import Commentary
from services.demo.show import SHOWS, run_demo
from services.service import Service
from simulator.examples import RIG, TOWN
from twin.calibration import calibrate
from twin.errors import InputError
from twin.model import Model, load_model
from twin.network.export import calibrated_model
from twin.readings.table import read_table


def run(options: DemoOptions) -> None:
    plan = SHOWS[options.place]
    speed = plan.speed if options.speed is None else options.speed
    if not 0 <= speed < math.inf:
        raise InputError(f"--speed is {speed:g}. Give 1 for real time, more for faster, or 0 for the fastest.")

    def announce(service: Service) -> None:
        out.print(f"\nConsole: {service.url}/", style="bold")
        out.print(f"Broker:  {service.broker}")
        pace = f"{speed:g} times real time" if speed else "full speed"
        out.print(
            f"A simulated {options.place} now streams at {pace}, and will {plan.plot}. Ctrl-C stops.\n", soft_wrap=True
        )
        if options.opens and _has_browser():
            threading.Thread(target=webbrowser.open, args=[f"{service.url}/"], daemon=True).start()

    with _until_signal() as stop, ExitStack() as scratch:
        model = _calibrated_example() if options.place is Place.rig else load_model(TOWN / "metered.toml")
        data = options.data or Path(scratch.enter_context(TemporaryDirectory(prefix="pipetwin-demo-")))
        port = _free_port() if options.port is None else options.port
        if not stop.is_set():
            run_demo(model, plan, Commentary(model, out), announce, stop, data=data, port=port, speed=speed)
    out.print("Stopped.")


def _calibrated_example() -> Model:
    out.print("Calibrating the example rig on the measurements of Shahsavandi et al. (2024).\n", soft_wrap=True)
    model = load_model(RIG / "site.toml")
    fitted, held_out = (read_table([RIG / f"table1-{part}.csv"], model) for part in ("calibration", "validation"))
    result = calibrate(model, fitted, held_out)
    show(result)
    out.print("The twin starts from what these readings identify, and from the .inp for the rest.", soft_wrap=True)
    estimates = [result.estimates[name] for name in model.unknowns.names]
    values = np.where(
        [each.identifiable for each in estimates], [each.value for each in estimates], model.unknowns.initial
    )
    return Model(model.site, calibrated_model(model, model.unknowns.apply(values)))


@contextmanager
def _until_signal() -> Iterator[threading.Event]:
    """An event that Ctrl-C, SIGTERM or a closed terminal sets, so that every stage stops in good order."""
    stop = threading.Event()
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # A handler that set the event itself could wait for a lock that the code it interrupted holds.
    before = [signal.signal(number, lambda *_: threading.Thread(target=stop.set).start()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _free_port() -> int:
    with socket.socket() as probe:
        if os.name == "posix":
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", USUAL_PORT))
        except OSError:
            return 0
    return USUAL_PORT


def _has_browser() -> bool:
    """Without a display, Python would start a text browser in this terminal."""
    return sys.platform != "linux" or any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
