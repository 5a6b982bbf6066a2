"""An exchange node. Its public surface is the command line and the wire protocol."""

__version__ = "0.1.0"
