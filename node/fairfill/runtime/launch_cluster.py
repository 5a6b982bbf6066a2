"""Makes this process a node of the cluster that `--database` names."""

import asyncio
import logging
import secrets
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from fairfill.cluster.database import ClusterStore
from fairfill.cluster.member import Candidacy, Membership
from fairfill.errors import FairfillError
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.listening import bind
from fairfill.sequencer.host import Host
from fairfill.sequencer.role import OnSealed
from fairfill.server.admission import is_loopback
from fairfill.store.base import Store
from fairfill.store.postgres import PostgresStore
from fairfill.store.postgres_session import Unreachable

EVERY_ADDRESS = ("", "0.0.0.0", "::")

log = logging.getLogger("fairfill")


@asynccontextmanager
async def join_cluster(
    config: NodeConfig,
    url: str,
    create: Callable[[Store], Awaitable[object]],
    on_sealed: OnSealed,
    host: Host,
) -> AsyncIterator[Membership]:
    """`create` gives an empty store its genesis, and checks that of any other."""
    async with AsyncExitStack() as stack:
        store, candidacy = ClusterStore(url, config.lease_ms), None
        stack.push_async_callback(store.close)
        if config.gateway:
            await _wait_for_genesis(store)
        else:
            address, listener = await _link_address(config, store)
            candidacy = Candidacy(stack.enter_context(listener), address, config.retention)
            creator = PostgresStore(url)
            try:
                async with creator.creating():
                    await create(creator)
            finally:
                await creator.close()
        yield Membership(store, secrets.token_hex(8), candidacy, config.sealing, on_sealed, host)


async def _wait_for_genesis(store: Store) -> None:
    if await store.identity() is not None:
        return
    log.info("%s holds no chain yet; waiting for a node without --gateway", store.name)
    while True:
        await asyncio.sleep(0.1)
        with suppress(Unreachable):
            if await store.identity() is not None:
                return


async def _link_address(config: NodeConfig, store: Store) -> tuple[str, socket.socket]:
    """The host to tell the others, and the socket on which they will find this node."""
    if config.advertise is not None:
        host, port = config.advertise
        try:
            return host, bind(host, port, "--advertise")
        except FairfillError:
            if is_loopback(host):
                raise
            # Behind a NAT or in a container, the address is not one of this machine's own.
            return host, bind("::" if ":" in host else "", port, "--advertise")
    host = config.host
    if host in EVERY_ADDRESS:
        # The others reach the database, so they are likely to be on the same network as it is.
        ((seen,),) = await store.fetch("SELECT host(inet_client_addr())")
        usable = seen and not is_loopback(seen) and (":" in seen) == (":" in host)
        host = seen if usable else socket.gethostname()
        return host, bind("::" if ":" in host else "", 0, "--advertise")
    return host, bind(host, 0, "--advertise")
