"""LibEMG's cheapest usual decision: common filters, Hudgins' features and LDA on 200 ms.

``benchmarks.speed`` runs this in an environment that has LibEMG and not emgd.
"""

import json
import resource
import sys
import time
from importlib.metadata import version

import numpy as np
from libemg.emg_predictor import EMGClassifier
from libemg.feature_extractor import FeatureExtractor
from libemg.filtering import Filter

RATE_HZ, WINDOW_SAMPLES, STEP_SAMPLES = 1000, 200, 25


def main(signal_path: str, paced_s: float) -> None:
    with np.load(signal_path) as signal:
        samples, classes = signal["samples"], signal["classes"]
    filters, extractor, classifier = Filter(RATE_HZ), FeatureExtractor(), EMGClassifier("LDA")
    filters.install_common_filters()

    def features(stop: int) -> np.ndarray:
        window = filters.filter(samples[stop - WINDOW_SAMPLES : stop]).T[None]
        return np.hstack(list(extractor.extract_feature_group("HTD", window).values()))

    stops = range(WINDOW_SAMPLES, len(samples), STEP_SAMPLES)
    inputs = np.vstack([features(stop) for stop in stops[::4]])
    classifier.fit({"training_features": inputs, "training_labels": classes[stops[::4]]})

    costs_s = []
    for stop in stops:
        began_s = time.perf_counter()
        classifier.model.predict_proba(features(stop))
        costs_s.append(time.perf_counter() - began_s)

    began_s, cpu_before_s = time.monotonic(), time.process_time()
    for count, stop in enumerate(stops[: round(paced_s * RATE_HZ / STEP_SAMPLES)], 1):
        classifier.model.predict_proba(features(stop))
        time.sleep(max(began_s + count * STEP_SAMPLES / RATE_HZ - time.monotonic(), 0))
    figures = {
        "version": version("libemg"),
        "decision_s": float(np.median(costs_s)),
        "paced_share": (time.process_time() - cpu_before_s) / (time.monotonic() - began_s),
        "memory_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
