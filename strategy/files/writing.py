"""Validated tables back to TOML."""

from collections.abc import Sequence

import tomli_w

from strategy.files.document import FORMAT, nested
from strategy.files.spec import Spec


def as_toml(key: str, table: Spec, comments: Sequence[str]) -> str:
    """A file that a case can `use` for the table `key`."""
    data = nested({key: table.model_dump(mode="json", exclude_defaults=True)})
    return "".join(f"# {' '.join(comment.split())}\n" for comment in comments) + tomli_w.dumps(
        {"format": FORMAT} | data
    )
