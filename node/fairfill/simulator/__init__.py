"""The simulated traders against the engine, in virtual time and with no network."""
