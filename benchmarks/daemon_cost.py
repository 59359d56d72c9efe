"""The whole daemon's share of a core and its memory: 16 channels of text at 1 kHz."""

from argparse import ArgumentParser

from benchmarks.live import LiveRun, private_home, run_live, simulated_session


def measure_daemon(duration_s: float = 60.0) -> LiveRun:
    """Run the simulated wearer through a daemon whose three streams are all subscribed."""
    with private_home() as home:
        return run_live(*simulated_session(duration_s), home)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0)
    run = measure_daemon(parser.parse_args().seconds)
    print(f"CPU:    {100 * run.cpu_share:.1f}% of one core")
    print(f"Memory: {run.peak_memory_mb:.0f} MB resident at the peak")
    print(
        f"Samples missing: {run.n_missing_samples}; events as in replay: {run.has_replays_events}"
    )


if __name__ == "__main__":
    main()
