"""`hil replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from hil.cli.options import Json, Settings
from hil.cli.output import print_json, print_table, progress


def replay(
    recording: Annotated[
        Path, Argument(metavar="RECORDING", help="A run made with --record-iq, or one of its SigMF files.")
    ],
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Pass recorded IQ samples through the UE and the policy again.

    With no --set, the decisions are those of the run. Set receiver keys to see what they would change.

    Example: hil replay night-1 --set waveform.false_lock_probability=1e-9
    """
    from dataclasses import asdict

    from hil.config.loading import parse_settings
    from hil.workflows.replay import replay as play

    with progress("replay") as advance:
        result = play(recording, parse_settings(settings), advance)
    if as_json:
        print_json(asdict(result))
        return
    rows = [
        ("decisions", f"{result.same} of {result.trials} as recorded, {result.changed} changed"),
        ("UE's picks", f"{result.same_picks} of {result.rounds} rounds as recorded"),
    ]
    if result.diverged:
        rows.append(("diverged", f"{result.diverged} trials asked for a round that was never sent"))
    if result.failed:
        rows.append(("failed", f"{result.failed} trials hold a capture that the receiver now rejects"))
    if result.unlocked:
        rows.append(("no preamble", f"in {result.unlocked} of the rounds"))
    if result.mean_gain is not None:
        if result.scored < result.trials:
            rows.append(
                ("scored", f"{result.scored} of {result.trials} trials; all figures below are of these")
            )
        rows.append(("gain", f"{result.mean_gain:.3f} (recorded {result.recorded_mean_gain:.3f})"))
        rows.append(("miss rate", f"{result.miss_rate:.3f} (recorded {result.recorded_miss_rate:.3f})"))
    if result.unswept:
        rows.append(("not swept", f"{result.unswept} trials now end on a beam that their sweep left out"))
    print_table([*rows, *(("note", note) for note in result.scoring_notes)])
