"""LibEMG's windows, features and classifiers, for ``benchmarks.peer.accuracy``.

Each argument is a folder with one job. Its results are written there as ``probabilities.npz``.
"""

import json
import sys
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from libemg.emg_predictor import EMGClassifier
from libemg.feature_extractor import FeatureExtractor
from libemg.utils import get_windows

_PARAMETERS = {"QDA": {"reg_param": 1e-3}, "RF": {"n_estimators": 40}}


def features(windows: np.ndarray, group: str) -> np.ndarray:
    """From (n_windows, n_channels, n_samples) to (n_windows, n_features)."""
    found = FeatureExtractor().extract_feature_group(group, windows)
    table: np.ndarray = np.hstack(list(found.values()))
    return np.nan_to_num(table, posinf=0, neginf=0)


def run_job(folder: Path) -> None:
    """Fit each model on the first signals, and give class probabilities for the others."""
    job, classes = json.loads((folder / "job.json").read_text()), np.load(folder / "classes.npy")
    with np.load(folder / "signals.npz") as signals:
        windows = [get_windows(samples, job["window"], job["step"]) for samples in signals.values()]
    by_group = {group: [features(w, group) for w in windows] for group in dict(job["models"])}
    results: dict[str, Any] = {}
    for group, name in job["models"]:
        inputs = np.vstack(by_group[group][: job["n_training"]])
        mean, spread = inputs.mean(0), inputs.std(0) + 1e-9
        classifier = EMGClassifier(name, model_parameters=_PARAMETERS.get(name))
        classifier.fit(
            {
                "training_features": ((inputs - mean) / spread)[classes >= 0],
                "training_labels": classes[classes >= 0],
            }
        )
        for index, tested in enumerate(by_group[group][job["n_training"] :]):
            probabilities = np.zeros((len(tested), job["n_classes"]))
            model = classifier.model
            probabilities[:, model.classes_] = model.predict_proba((tested - mean) / spread)
            results[f"{group} {name} {index}"] = probabilities
    np.savez(folder / "probabilities.npz", **results)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # LibEMG's features divide by zero on flat windows
    for argument in sys.argv[1:]:
        run_job(Path(argument))
    print(version("libemg"))
