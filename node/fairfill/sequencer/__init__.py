"""The node that makes blocks: its queue, its timer, its snapshots and its pruning."""
