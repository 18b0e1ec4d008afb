"""Seeded sequences of mishaps on a served rig: wrong clocks, batches, duplicates, gaps, restarts, edits and imports."""

from concurrent.futures import ProcessPoolExecutor

from tests.support.mishaps import play

SEQUENCES, FIRST_SEED = 1000, 37000


def figures() -> dict[str, str]:
    with ProcessPoolExecutor(2) as pool:
        failed = [seed for seed in pool.map(failing, range(FIRST_SEED, FIRST_SEED + SEQUENCES), chunksize=20) if seed]
    but = f" Seeds {', '.join(map(str, failed))} do not." if failed else ""
    return {"mishaps": f"All three hold in {SEQUENCES - len(failed):,} of {SEQUENCES:,} sequences.{but}"}


def failing(seed: int) -> int | None:
    try:
        play(seed)
    except AssertionError as error:
        print(seed, error, flush=True)
        return seed
    return None
