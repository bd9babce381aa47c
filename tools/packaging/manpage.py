# SPDX-License-Identifier: BSD-2-Clause
"""Usage: manpage.py BIN-DIRECTORY PAGE

Writes a manual page from the program's --help, or from the file that is the reference, so that
the two cannot differ.
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

HERE = Path(__file__).parent
PAGES = {
    "vined.8": "run a node of a Grapevine cluster",
    "vine.1": "publish, subscribe and inspect through Grapevine",
    "vine-mqtt.1": "bridge topics between an MQTT broker and Grapevine",
    "vine-lab.1": "run a Grapevine cluster in network namespaces",
    "vine-sim.1": "simulate a Grapevine cluster",
    "vined.conf.5": "settings of the Grapevine daemon",
    "libvine.3": "client library of Grapevine",
}
VERBATIM = {
    "vined.conf.5": (HERE / "vined.conf", "/etc/vine/vined.conf has lines of the form name = "
                     "value, named as the flags of vined are. Its settings, with examples:"),
    "libvine.3": (HERE.parents[1] / "user/client/vine.h", "Include <vine.h>, and build with the "
                  "flags from 'pkg-config --cflags --libs vine'. The header is the reference:"),
}
COMMANDS = {"vine": r"^  ([a-z]+)  ", "vine-lab": r"^    ([a-z]+)\b"}


def escape(text: str) -> str:
    return "\\&" + text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq")


def convert(help_text: str) -> Iterator[str]:
    """An indented line is an example after such a heading, and else a term and its meaning."""
    in_examples = False
    for line in help_text.replace("positional arguments:", "arguments:").splitlines():
        term, *meaning = re.split(r"  +", line.strip(), 1)
        if not line.startswith(" "):
            in_examples = line.lower().startswith("example")
        if not line:
            yield ".PP"
        elif line.lower().startswith("usage: "):
            yield f".B {escape(line[7:])}\n.PP"
        elif not line.startswith(" "):
            yield f".PP\n{escape(line)}" if line.endswith(":") else escape(line)
        elif in_examples:
            yield f".RS\n.EX\n{escape(line.strip())}\n.EE\n.RE"
        elif line.startswith(" " * 8):
            yield escape(line.strip())
        else:
            yield "\n".join([f".TP\n.B {escape(term)}", *map(escape, meaning)])


def ask(*command: str) -> str:
    return subprocess.check_output(command, text=True, env=os.environ | {"COLUMNS": "1000"})


def body(programs: Path, page: str, name: str) -> Iterator[str]:
    if page in VERBATIM:
        path, introduction = VERBATIM[page]
        yield from (".SH DESCRIPTION", escape(introduction), ".PP\n.EX",
                    *map(escape, path.read_text().expandtabs().splitlines()), ".EE")
        return
    help_text = ask(str(programs / name), "--help")
    usage, description = help_text.split("\n", 1)
    yield from (".SH SYNOPSIS", *convert(usage), ".SH DESCRIPTION", *convert(description))
    for command in re.findall(COMMANDS[name], help_text, re.M) if name in COMMANDS else []:
        yield f".SS {escape(name)} {command}"
        yield from convert(ask(str(programs / name), command, "--help"))


def main() -> None:
    programs, page = Path(sys.argv[1]), sys.argv[2]
    name, section = page.rsplit(".", 1)
    version = ask(str(programs / "vine"), "--version").split()[-1]
    others = (other.rsplit(".", 1) for other in PAGES if other != page)
    print(f'.TH {name.upper()} {section} "" "Grapevine {version}"', ".nh\n.ad l",
          f".SH NAME\n{name} \\- {PAGES[page]}", *body(programs, page, name),
          ".SH SEE ALSO", ", ".join(f"\\fB{other}\\fR({number})" for other, number in others),
          ".PP\nThe manual is in share/doc/grapevine, under the installation's prefix.", sep="\n")


main()
