"""Runs the page's calibration, from its plan to the handover. The page only shows and asks."""

import asyncio
from pathlib import Path
from typing import Literal

import msgspec

from emgd.daemon.control import Status
from emgd.daemon.errors import USER_ERRORS, UsageError, user_message
from emgd.daemon.streams.subscription import Batch
from emgd.daemon.tools.calibration.outcome import (
    Handover,
    Job,
    Outcome,
    fit_apart,
    hand_to_daemon,
    model_of_daemon,
    withhold,
)
from emgd.daemon.tools.calibration.plan import Plan
from emgd.daemon.tools.calibration.sequencer import Prompt, WearerAnswer
from emgd.daemon.tools.calibration.session import Session
from emgd.drivers.errors import DriverError
from emgd.models.model import Model
from emgd.models.recipes.catalog import make_recipe
from emgd.models.recipes.options import RecipeOptions

Step = Literal["idle", "recording", "training", "stopped", "result"]


class CalibrationView(msgspec.Struct, frozen=True, omit_defaults=True):
    stage: Step
    prompt: Prompt | None = None
    message: str = ""
    """Why it stopped, and what was saved."""
    outcome: Outcome | None = None
    handover: Handover | None = None


class Calibrator:
    """One calibration at a time, which every open tab shows. All calls come from one event loop."""

    def __init__(self, name: str, folder: Path) -> None:
        self.view = CalibrationView("idle")
        self._name, self._folder = name, folder
        self._session: Session | None = None
        self._status: Status | None = None
        self._task: asyncio.Task[None] | None = None

    def take(self, batch: Batch, is_watched: bool) -> None:
        self._status = batch.status if batch.is_flowing else None
        session = self._session
        if session is None or self.view.stage != "recording":
            return
        try:
            session.take(batch, is_watched)
            self.view = CalibrationView("recording", session.sequencer.prompt())
            if session.sequencer.is_done:
                session.close()
                self.view = CalibrationView("training")
                job = session.job(RecipeOptions(make_recipe(), None, None, None))
                self._task = asyncio.create_task(self._train(job))
        except USER_ERRORS as error:
            self._halt(f"{user_message(error)}.")

    async def start(self, plan: Plan) -> None:
        present = await asyncio.to_thread(model_of_daemon, self._name) if plan.is_short else None
        self._expect("idle")
        self._open(plan, [], present)

    def resume(self) -> None:
        session = self._expect("stopped")
        if session:
            self._open(session.plan, session.recordings, session.present)

    def answer(self, answer: WearerAnswer) -> None:
        if session := self._expect("recording"):
            session.sequencer.answer(answer)

    def skip(self) -> None:
        if session := self._expect("recording"):
            session.sequencer.skip_movement()

    def stop(self) -> None:
        if self.view.stage == "recording":
            self._halt("")

    async def use(self) -> None:
        """Hand over a model that was held back."""
        self._expect("result")
        outcome, handover = self.view.outcome, self.view.handover
        if outcome and handover and not handover.is_in_use:
            self.view = CalibrationView("training")
            await self._hand_over(outcome)

    def dismiss(self) -> None:
        self._expect("idle", "stopped", "result")
        self.view, self._session = CalibrationView("idle"), None

    def _expect(self, *stages: Step) -> Session | None:
        if self.view.stage not in stages:
            raise UsageError("that does not fit the calibration's present step. Look at the page")
        return self._session

    def _open(self, plan: Plan, earlier: list[Path], present: Model | None) -> None:
        if self._status is None:
            raise UsageError("no signal is coming in. Start the daemon and the device first")
        self._session = Session(self._name, plan, self._status, self._folder, earlier, present)
        self.view = CalibrationView("recording", self._session.sequencer.prompt())

    def _halt(self, reason: str) -> None:
        if session := self._session:
            try:
                session.close()
            except DriverError as error:
                reason = f"{error}."
            self.view = CalibrationView("stopped", message=f"{reason} {session.summary()}".strip())

    async def _train(self, job: Job) -> None:
        try:
            outcome = await asyncio.to_thread(fit_apart, job)
        except Exception as error:
            self._halt(f"training failed: {user_message(error)}.")
            if not isinstance(error, USER_ERRORS):
                raise
            return
        if outcome.is_good:
            await self._hand_over(outcome)
        else:
            self.view = CalibrationView("result", outcome=outcome, handover=withhold(outcome))

    async def _hand_over(self, outcome: Outcome) -> None:
        handover = await asyncio.to_thread(hand_to_daemon, outcome, self._name)
        self.view = CalibrationView("result", outcome=outcome, handover=handover)
