"""Runs a node that plays a recording."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple, cast

from fairfill.chain.recovery import open_chain
from fairfill.errors import FairfillError
from fairfill.files.scenario import Progress
from fairfill.play.lags import Lags
from fairfill.play.player import Player, lasting
from fairfill.play.recording import Recording
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.launch import launch
from fairfill.runtime.node import LiveNode
from fairfill.runtime.process import announce
from fairfill.sequencer.role import OnSealed
from fairfill.store.opening import refuse_chain_in
from fairfill.store.sqlite import SqliteStore

ProgressBar = Callable[[str], AbstractContextManager[Progress]]

log = logging.getLogger("fairfill")


class Playing(NamedTuple):
    source: str
    # May be infinite.
    speed: float
    from_height: int
    # A chain that is thrown away is not synced to the disk.
    is_kept: bool


async def run_play(config: NodeConfig, playing: Playing, progress_bar: ProgressBar) -> None:
    await refuse_chain_in(cast(Path, config.location))
    with TemporaryFile() as copy:
        recording = Recording(copy)
        with progress_bar("checking the recording") as progress:
            await recording.read(playing.source, progress)
        if playing.from_height > recording.height:
            raise FairfillError(f"--from-height is past the last block, {recording.height}")

        async def lead(store: SqliteStore, on_sealed: OnSealed) -> Player:
            await recording.found(store, config.keys_path)
            return Player(await open_chain(store), config, on_sealed, recording, playing.speed)

        async with launch(config, lead=lead) as node:
            player, store = cast(Player, node.role), cast(SqliteStore, node.role.chain.store)
            with progress_bar("catching up") as progress, store.inline(syncs=playing.is_kept):
                await player.skip_to(playing.from_height, progress)
            with nullcontext() if playing.is_kept else store.inline(syncs=False):
                async with node.running():
                    _introduce(player, recording, playing.speed)
                    await _serve(node, player, recording)


def _introduce(player: Player, recording: Recording, speed: float) -> None:
    head = player.chain.head
    if head.height < recording.height:
        span_ms = recording.last_time - max(head.time, recording.first_time)
        pace = f"in {lasting(span_ms / 1000 / speed)}" if speed < float("inf") else "at once"
        when = f"{pace}, from a second after the first subscription"
        log.info(
            "playing heights %d to %d %s",
            *(head.height + 1, recording.height),
            "as `advance` is called" if player.sealing.manual else when,
        )


async def _serve(node: LiveNode, player: Player, recording: Recording) -> None:
    context, lags = node.context, Lags(player.chain, recording.height)
    context.observers.append(lags)

    async def play() -> None:
        await player.play(context.hub.has_had_subscriber)
        await lags.wait_for_pongs()
        lags.report()

    player.tasks.start(play())
    announce(node)
    await node.asked_to_stop.wait()
    lags.report()
