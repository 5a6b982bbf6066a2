"""Reads the query of a URL, or a form."""

from urllib.parse import parse_qsl


def read_query(text: str, fields_max: int) -> list[tuple[str, str]]:
    """Raises `ValueError` for too many fields, or an escape that is not UTF-8."""
    if "%" in text or "+" in text or text.count("&") >= fields_max:
        return parse_qsl(text, keep_blank_values=True, errors="strict", max_num_fields=fields_max)
    # Few queries have anything to unquote, and this is several times as quick.
    return [field.partition("=")[::2] for field in text.split("&") if field]
