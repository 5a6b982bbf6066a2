"""Turns whatever a request raised into the error that its client is told."""

import logging

from fairfill.engine.refusals import Malformed
from fairfill.store.records import StoreError
from fairfill.wire.errors import INTERNAL_ERROR, INVALID_PARAMS, RpcError

log = logging.getLogger("fairfill")


def as_rpc_error(error: Exception) -> RpcError:
    if isinstance(error, RpcError):
        return error
    if isinstance(error, Malformed):
        return RpcError(error.reason, error.message, INVALID_PARAMS)
    if isinstance(error, StoreError):
        log.error("%s", error)
        return RpcError("store_error", "the node could not read that; see its log", INTERNAL_ERROR)
    log.error("a request failed", exc_info=error)
    return RpcError("internal_error", "the node hit a bug; see its log", INTERNAL_ERROR)
