"""Where a batch study runs: in this process, in local processes, or on a Dask cluster."""

import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from twin.errors import InputError, quoted

_CONNECT_SECONDS = 10


@contextmanager
def executor_for(workers: int = 1, dask: str | None = None) -> Iterator[Executor | None]:
    """The executor that the options ask for, or None for this process. Tasks and results must be picklable."""
    if dask is not None and workers > 1:
        raise InputError("--workers starts local processes and --dask uses a cluster. Give only one of them.")
    if dask is not None:
        with _cluster(dask) as executor:
            yield executor
    elif workers > 1:
        # Forking would copy the locks of the progress bar's thread.
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare_worker)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield None


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask. Install pipetwin with its extra: pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{quoted(address)} is not a Dask address ({error}). Write it as tcp://host:8786.") from None
    except OSError:
        raise ConnectionError(f"no Dask scheduler answers at {quoted(address)}. Check that it is running.") from None
    with client:
        if not client.nthreads():
            raise ConnectionError(
                f"the Dask cluster at {quoted(address)} has no workers. Start one with `dask worker`."
            )
        yield client.get_executor(pure=False)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    import scipy.linalg  # noqa: F401  (a BLAS must be loaded before it can be limited)

    threadpool_limits(1)
