"""Writes the tables of docs/settings.md: python -m test.settings_page"""

import json
from itertools import groupby
from pathlib import Path

from magnetic_array_mapping.settings import SPECS

PAGE = Path(__file__).resolve().parents[1] / "docs" / "settings.md"
MARK = "<!-- `python -m test.settings_page` writes the rest of this page from settings/. -->\n"


def tables():
    lines = []
    for group, names in groupby(SPECS, key=lambda name: name.rpartition(".")[0]):
        lines += ["", f"## {group or 'General'}", ""]
        lines += ["| Name | Default | Accepts | Meaning |", "|---|---|---|---|"]
        for name in names:
            spec = SPECS[name]
            default = json.dumps(spec.default).strip('"')
            shown = "" if spec.default is None else f"`{default}`"
            lines.append(f"| `{name}` | {shown} | {spec.accepts()} | {spec.description} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    introduction = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    PAGE.write_text(introduction + MARK + tables(), encoding="utf-8")
