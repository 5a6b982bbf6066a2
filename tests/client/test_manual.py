"""The protocol's page names all that the node can say."""

import re
from pathlib import Path
from typing import get_args, is_typeddict

from fairfill.engine.operations import Operation
from fairfill.engine.refusals import BY_REASON
from fairfill.server.methods import METHODS
from fairfill.wire import messages, requests

PAGE = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text()


def test_every_method_field_and_refusal_is_on_the_page():
    names = {*METHODS, *BY_REASON, *get_args(requests.Channel), *get_args(requests.Interval)}
    for method in METHODS.values():
        names.update(method.params.__struct_fields__)
    for operation in get_args(Operation):
        names.update([operation.__struct_config__.tag, *operation.__struct_fields__])
    for shape in filter(is_typeddict, vars(messages).values()):
        names.update(shape.__annotations__)
    code = " ".join(re.findall(r"`([^`\n]+)`", PAGE))

    # Only the node sets `session`.
    assert names - set(re.findall(r"\w+", code)) <= {"session"}
