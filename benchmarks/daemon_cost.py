"""The whole daemon's share of a core and its memory, beside the least that reading a port costs."""

from argparse import ArgumentParser

from benchmarks.live import floor_cpu_share, private_home, run_live, simulated_session

CASES = {
    "16 × 1 kHz, gestures": {},
    "16 × 1 kHz, at rest": {"is_at_rest": True},
    "64 × 2 kHz, gestures": {"n_channels": 64, "rate_hz": 2000},
}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0, help="of each of the six runs")
    duration_s = parser.parse_args().seconds
    print("| Signal, as text | Daemon | Floor | Ratio | Memory | Missing | Events as in replay |")
    print("|---|---|---|---|---|---|---|")
    with private_home() as home:
        for case, options in CASES.items():
            model, samples = simulated_session(duration_s, **options)
            run, floor = run_live(model, samples, home), floor_cpu_share(samples, model.rate_hz)
            print(
                f"| {case} | {run.cpu_share:.1%} | {floor:.1%} | {run.cpu_share / floor:.1f} "
                f"| {run.peak_memory_mb:.0f} MB | {run.n_missing_samples} "
                f"| {run.has_replays_events} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
