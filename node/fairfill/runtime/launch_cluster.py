"""Makes this process a node of the cluster that `--database` names."""

import argparse
import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress

from fairfill.cli.node_flags import retention_from
from fairfill.cluster.database import ClusterStore
from fairfill.cluster.member import Candidacy, Member, load_chain
from fairfill.errors import FairfillError
from fairfill.rpc.http import is_loopback
from fairfill.runtime.node import bind
from fairfill.sequencer.leader import Sealing
from fairfill.store.base import Store
from fairfill.store.postgres import PostgresStore
from fairfill.store.postgres_session import Unreachable

EVERY_ADDRESS = ("", "0.0.0.0", "::")

log = logging.getLogger("fairfill")


async def join_cluster(
    args: argparse.Namespace,
    sealing: Sealing,
    found: Callable[[Store], Awaitable[object]],
    stack: AsyncExitStack,
) -> Member:
    """`found` gives an empty store its genesis, and checks that of any other."""
    store = ClusterStore(args.database, args.lease_ms)
    stack.push_async_callback(store.close)
    candidacy = None
    if args.gateway:
        await _wait_for_genesis(store)
    else:
        host, listener = await _link_address(args, store)
        candidacy = Candidacy(stack.enter_context(listener), host, retention_from(args))
        founder = PostgresStore(args.database)
        try:
            async with founder.founding():
                await found(founder)
        finally:
            await founder.close()
    return Member(store, await load_chain(store), sealing, candidacy)


async def _wait_for_genesis(store: Store) -> None:
    if await store.identity() is not None:
        return
    log.info("%s holds no chain yet; waiting for a node without --gateway", store.name)
    while True:
        await asyncio.sleep(0.1)
        with suppress(Unreachable):
            if await store.identity() is not None:
                return


async def _link_address(args: argparse.Namespace, store: Store) -> tuple[str, socket.socket]:
    """The host to tell the others, and the socket on which they will find this node."""
    if args.advertise is not None:
        host, port = args.advertise
        try:
            return host, bind(host, port, "--advertise")
        except FairfillError:
            if is_loopback(host):
                raise
            # Behind a NAT or in a container, the address is not one of this machine's own.
            return host, bind("::" if ":" in host else "", port, "--advertise")
    host = args.host
    if host in EVERY_ADDRESS:
        # The others reach the database, so they are likely to be on the same network as it is.
        ((seen,),) = await store.fetch("SELECT host(inet_client_addr())")
        usable = seen and not is_loopback(seen) and (":" in seen) == (":" in host)
        host = seen if usable else socket.gethostname()
        return host, bind("::" if ":" in host else "", 0, "--advertise")
    return host, bind(host, 0, "--advertise")
