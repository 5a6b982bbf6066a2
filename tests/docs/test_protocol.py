"""The protocol's page names all that the node can say."""

import re
from pathlib import Path
from typing import get_args, is_typeddict

from fairfill.engine.operations import Operation
from fairfill.engine.refusals import BY_REASON
from fairfill.server.methods import METHODS
from fairfill.streams.channels import CHANNELS
from fairfill.wire import messages, requests

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "protocol.md").read_text("utf-8")


def test_every_method_and_field_is_on_the_page():
    names = {*METHODS, *CHANNELS, *get_args(requests.Interval)}
    for method in METHODS.values():
        names.update(method.params.__struct_fields__)
    for operation in get_args(Operation):
        names.update([operation.__struct_config__.tag, *operation.__struct_fields__])
    for shape in filter(is_typeddict, vars(messages).values()):
        names.update(shape.__annotations__)
    code = " ".join(re.findall(r"`([^`\n]+)`", PAGE))

    assert names - set(re.findall(r"\w+", code)) == set()


def test_every_refusal_is_on_the_page_that_it_links_to():
    assert "](rules/refusals.md)" in PAGE
    refusals = (DOCS / "rules/refusals.md").read_text("utf-8")
    assert [reason for reason in BY_REASON if f"`{reason}`" not in refusals] == []
