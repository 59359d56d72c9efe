// The result of a calibration: the confusion matrix, advice, and where everything went.

import { $, element, sentence, setText } from "./dom.js";

export function showResult({ outcome, handover }) {
  const { held_out: heldOut } = outcome;
  setText("result-title", outcome.headline);
  setText("result-fate", sentence(handover.message));
  $("result-fate").className = `note ${handover.is_in_use ? "good" : "warning"}`;
  $("use").hidden = handover.is_in_use;
  setText("use", outcome.is_good ? "Try again to use it" : "Use it anyway");
  showMatrix(heldOut, outcome);
  const troubles = [...heldOut.firing, ...heldOut.confused, ...heldOut.missed];
  $("advice").replaceChildren(
    ...[...Map.groupBy(troubles, ({ advice }) => advice)].map(([advice, alike]) => {
      const findings = alike.map(({ finding }) => `${finding}. `).join("");
      return element("li", "", element("b", "", findings), `${advice}.`);
    }),
    ...outcome.notes.map((note) => element("li", "", note)),
  );
  const files = {
    Model: handover.model,
    "Previous model": handover.previous,
    Recording: outcome.recordings.join("\n"),
  };
  $("files").replaceChildren(
    ...Object.entries(files)
      .filter(([, path]) => path)
      .flatMap(([name, path]) => [element("dt", "", name), element("dd", "", path)]),
  );
}

function showMatrix({ confusion, accuracy }, { method, weak }) {
  $("matrix").hidden = $("method").hidden = !confusion;
  setText("method", `${method} Rows: what you did. Columns: what was recognized.`);
  if (!confusion) return;
  const heading = (text, scope) => Object.assign(element("th", "", text), { scope });
  const columns = ["", ...confusion.gestures, "no event", "score"];
  const rows = confusion.gestures.map((name, row) => {
    const counts = confusion.counts[row];
    const total = counts.reduce((sum, count) => sum + count, 0);
    const cells = counts.map((count, column) => {
      if (!count) return element("td", "", "·");
      const cell = element("td", column === row ? "right" : "wrong", `${count}`);
      cell.classList.toggle("all", count === total);
      cell.style.setProperty("--share", count / total);
      return cell;
    });
    const gravity = weak.includes(name) ? "bad" : "good";
    const score = total ? element("td", `state ${gravity}`, `${Math.round(accuracy[name])}%`) : "";
    return element("tr", "", heading(name, "row"), ...cells, score);
  });
  $("matrix").style.setProperty("--columns", columns.length - 1);
  $("matrix").replaceChildren(
    element("thead", "", element("tr", "", ...columns.map((text) => heading(text, "col")))),
    element("tbody", "", ...rows),
  );
}
