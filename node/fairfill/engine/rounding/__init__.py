"""The two rounding rules, as pure functions of integers."""
