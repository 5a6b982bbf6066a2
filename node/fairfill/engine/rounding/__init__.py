"""The rounding rules, as pure functions of integers."""
