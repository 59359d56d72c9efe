import asyncio
import itertools
from pathlib import Path

import pytest

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.calibration.plan import Plan
from emgd.daemon.tools.monitor.calibrator import Calibrator
from tests.support.calibrating import Pupil

PLAN = Plan(("a", "b"), repetitions=2, hold_s=1.0, has_movement=False)


def follow(calibrator, pupil, until=lambda prompt: False):
    while (prompt := calibrator.view.prompt) and not until(prompt):
        calibrator.take(
            pupil.batch(prompt.subject if prompt.phase == "hold" else None), is_watched=True
        )


def test_it_stops_resumes_trains_aside_and_holds_back_a_bad_model(tmp_path, stream_name):
    movements = {"a": itertools.cycle(["fist", "open"]), "b": itertools.cycle(["open", "fist"])}
    pupil = Pupil(obeys=lambda cue: next(movements[cue]) if cue in movements else cue)

    async def sit():
        calibrator = Calibrator(stream_name, tmp_path)
        calibrator.take(pupil.batch(None), is_watched=True)
        await calibrator.start(PLAN)
        with pytest.raises(UsageError, match="present step"):
            await calibrator.start(PLAN)
        follow(calibrator, pupil, until=lambda prompt: prompt.position == "3 of 4")

        calibrator.take(pupil.batch(None), is_watched=False)
        assert calibrator.view.prompt.phase == "paused"
        calibrator.stop()
        assert calibrator.view.message.startswith("2 of 4 repetitions are saved in")
        calibrator.resume()
        follow(calibrator, pupil)

        assert calibrator.view.stage == "training"
        while calibrator.view.stage == "training":
            await asyncio.sleep(0.01)
        view = calibrator.view
        assert view.outcome.headline.startswith("Not good enough")
        assert view.handover.message.startswith("The new model is not in use")
        assert Path(view.handover.model).is_file()

        await calibrator.use()
        assert "saved, but not in use: no daemon named" in calibrator.view.handover.message

    asyncio.run(sit())
