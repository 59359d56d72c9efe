"""The report of ``emgd channels``."""

from collections.abc import Iterator, Sequence
from functools import partial

from emgd.daemon.tools.reports.content import (
    Headline,
    Picture,
    Report,
    Table,
    divided_note,
    number,
    provenance,
    rounded,
)
from emgd.daemon.wording import counted
from emgd.models.evaluation.channels import ChannelStudy, Redundancy, listed
from emgd.models.evaluation.evaluate import unit_of
from emgd.models.labelled import LabelledSignal

_SHADES = "·░▒▓█"


def channels_report(study: ChannelStudy, signals: Sequence[LabelledSignal]) -> Report:
    redundancy, full, best = study.redundancy, study.removals[0], study.recommended
    own, keep = next(iter(full.accuracy)), ",".join(map(str, study.keep))
    data = {
        "remove": list(best.remove),
        "keep": list(study.keep),
        "option": f"--channels {keep}",
        "accuracy": rounded(best.accuracy[own]),
        "accuracy_with_all": rounded(full.accuracy[own]),
        "counted_by": unit_of(study.recipe),
        "tolerance": study.tolerance,
        "channels": list(redundancy.channels),
        "ranking": redundancy.ranking,
        "weights": [rounded(weight, 4) for weight in redundancy.weights],
        "heat_map": redundancy.counts,
        "rounds_by": redundancy.rounds_by,
        "candidates": [
            {
                "remove": list(removal.remove),
                "choice_accuracy": rounded(removal.choice_accuracy),
                "accuracy": rounded(removal.accuracy),
                "training_cpu_s": rounded(removal.training_cpu_s, 4),
            }
            for removal in study.removals
        ],
        **provenance(study.recipe, (signal.name for signal in signals)),
    }
    time_share = 100 * best.training_cpu_s[own] / full.training_cpu_s[own]
    headlines = [
        Headline(
            "Remove",
            f"{len(best.remove)} of {len(redundancy.channels)}",
            f"channels: {listed(best.remove)}",
        ),
        Headline(
            "Accuracy",
            number(best.accuracy[own], 1, "%"),
            f"against {full.accuracy[own]:.1f}% with all, on data that had no say in the choice",
        ),
        Headline("Training", number(time_share, 0, "%"), "of the CPU time with all"),
    ]
    conclusion = f"Train with: --channels {keep}"
    if not best.remove:
        conclusion = f"No channel can go within the tolerance. {conclusion}"
    elif (loss := full.accuracy[own] - best.accuracy[own]) > study.tolerance:
        conclusion = (
            f"The choice lost {loss:.1f} points on the data set aside: prefer a smaller set, or "
            f"record more repetitions.\n{conclusion}"
        )
    summary = (
        f"{counted(len(signals), 'file')}, judged with the {data['recipe']} recipe. Channels were "
        "ranked and chosen on the first two thirds of each session's repetitions, and tested on "
        f"the last third. {divided_note(study.divided)}"
    ).strip()
    tables = [_ranking_table(redundancy), _removals_table(study)]
    pictures = partial(_pictures, study)
    return Report("Redundant channels", summary, tables, data, headlines, conclusion, pictures)


def _ranking_table(redundancy: Redundancy) -> Table:
    rows = []
    for channel in redundancy.ranking:
        index = redundancy.channels.index(channel)
        counts = redundancy.counts[index]
        shades = "".join(_SHADES[-(-(len(_SHADES) - 1) * n // max(counts))] for n in counts)
        rows.append([str(channel), shades, number(redundancy.weights[index], 4)])
    note = "The most redundant first. The fuller a level, the more often the channel took it."
    return Table("Ranking", ["Channel", "Quiet to active", "Weight"], rows, note, n_names=2)


def _removals_table(study: ChannelStudy) -> Table:
    names = list(study.removals[0].accuracy)
    rows = [
        [
            listed(removal.remove) + (" *" if removal is study.recommended else ""),
            *(number(removal.choice_accuracy[name]) for name in names),
            *(number(removal.accuracy[name]) for name in names),
            number(1000 * removal.training_cpu_s[names[0]], 0),
        ]
        for removal in study.removals
    ]
    header = ["Removed", *(f"{side} {name}" for side in ("Choice", "Test") for name in names)]
    note = (
        f"Accuracy in percent; the test has {study.n_tested} {unit_of(study.recipe)}s. * is the "
        f"largest set that loses at most {study.tolerance:g} in each choice column. A set stayed "
        f"among the most redundant with each {study.redundancy.rounds_by} left out."
    )
    marked = study.removals.index(study.recommended)
    return Table("Candidate sets", [*header, "Training ms"], rows, note, marked_row=marked)


def _pictures(study: ChannelStudy) -> Iterator[Picture]:
    from emgd.daemon.tools.reports import figures

    yield Picture(
        "heat-map",
        "Heat map and weights",
        "How often each channel took each level of activity, in percent of the gestures "
        "performed, and its mean weight. Orange channels can go.",
        figures.draw_redundancy(study),
    )
    yield Picture(
        "removals",
        "Accuracy without each set",
        "The choice is made on the dashed lines; the solid ones had no say in it.",
        figures.draw_removals(study),
    )
