#!/usr/bin/python3
"""Writes man pages and shell completions from what the programs print for --help."""

from __future__ import annotations

import argparse
import gzip
import os
import re
import shlex
import shutil
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

MANUAL = "/usr/share/doc/tiercache/docs"
SECTIONS = {"tiercached": 8, "tiercache-intercept": 8}
DAEMON_NOTES = """.SH FILES
.TP
.I /etc/tiercache/tiercached.toml
The settings of the service. A key is an option without its dashes.
.TP
.I /var/cache/tiercache
The store.
.SH SIGNALS
.TP
.B SIGHUP
Reloads the settings and certificates, and reopens the access log.
.TP
.B SIGTERM
Lets transfers finish, and stops.
"""


@dataclass
class Entry:
    """An option, a positional argument or a subcommand, as its line of help has it."""

    names: list[str]
    value: str
    text: str

    @property
    def kind(self) -> str:
        """The first word of `value`, which is empty for a flag."""
        words = [word for word in self.value.split() if word not in ("...", "REQUIRED")]
        return words[0].removesuffix("...") if words else ""

    @property
    def choices(self) -> list[str]:
        words = self.kind.split("|")
        literal = [word for word in words if re.fullmatch(r"[a-z][\w-]*", word)]
        return literal if len(words) > 1 and "=" not in self.kind else []

    @property
    def takes_path(self) -> bool:
        return self.kind.endswith(("FILE", "DIR"))

    @property
    def brief(self) -> str:
        return re.split(r"[.;:] | [(\[]", self.text)[0]


@dataclass
class Command:
    words: list[str]
    summary: str = ""
    usage: str = ""
    arguments: list[Entry] = field(default_factory=list)
    options: list[Entry] = field(default_factory=list)
    subcommands: list[Command] = field(default_factory=list)
    footer: list[str] = field(default_factory=list)


def output_of(*command: str | Path) -> str:
    # Without HOME, so that no default depends on who builds.
    environment = {key: value for key, value in os.environ.items()
                   if key not in ("HOME", "XDG_CACHE_HOME")}
    return subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE,
                          text=True).stdout


def parse_entries(lines: list[str]) -> list[Entry]:
    entries: list[Entry] = []
    for line in lines:
        if line.startswith("   "):
            entries[-1].text = f"{entries[-1].text} {line.strip()}".strip()
        else:
            head, _, text = line.strip().partition("  ")
            names, _, value = head.partition(" ")
            entries.append(Entry(names.split(","), value, text.strip()))
    return entries


def read_command(program: Path, *words: str) -> Command:
    """The help is CLI11's: a summary, the usage, titled lists and a footer."""
    opening, *paragraphs = output_of(program, *words, "--help").strip().split("\n\n")
    summary, _, usage = opening.partition("Usage: ")
    command = Command([program.name, *words], " ".join(summary.split()), usage)
    for paragraph in paragraphs:
        title, *lines = paragraph.strip("\n").splitlines()
        if title == "Subcommands:":
            command.subcommands = [read_command(program, *words, entry.names[0])
                                   for entry in parse_entries(lines)]
        elif title == "Positionals:":
            command.arguments = parse_entries(lines)
        elif lines and lines[0].startswith("  -"):
            command.options += parse_entries(lines)
        else:
            command.footer += [title, *lines]
    if not command.options:
        raise SystemExit(f"describe.py: no options in the help of {' '.join(command.words)}")
    return command


def roff(text: str) -> str:
    return "\\&" + text.replace("\\", "\\e").replace("-", "\\-")


def verbatim(lines: list[str]) -> str:
    return ".PP\n.nf\n" + "".join(f"{roff(line)}\n" for line in lines) + ".fi\n" if lines else ""


def roff_entries(entries: list[Entry]) -> str:
    return "".join(
        f".TP\n\\fB{roff(', '.join(entry.names))}\\fR \\fI{roff(entry.value)}\\fR\n"
        f"{roff(entry.text)}\n" for entry in entries)


def roff_body(command: Command) -> str:
    body = f".SH SYNOPSIS\n{roff(command.usage)}\n.SH DESCRIPTION\n{roff(command.summary)}\n"
    body += f".SH OPTIONS\n{roff_entries(command.arguments + command.options)}"
    body += ".SH COMMANDS\n" if command.subcommands else ""
    for each in command.subcommands:
        own = [option for option in each.options if "--help" not in option.names]
        body += f".SS {roff(each.usage)}\n{roff(each.summary)}\n"
        body += roff_entries(each.arguments + own) + verbatim(each.footer)
    if command.footer:
        body += ".SH NOTES\n" + verbatim(command.footer).removeprefix(".PP\n")
    return body + (DAEMON_NOTES if command.words == ["tiercached"] else "")


def man_page(name: str, summary: str, body: str, version: str, family: list[str]) -> str:
    built = time.gmtime(int(os.environ.get("SOURCE_DATE_EPOCH", time.time())))
    others = ", ".join(f"\\fB{roff(other)}\\fR({SECTIONS.get(other, 1)})"
                       for other in family if other != name)
    what = summary.split(". ")[0].rstrip(".")
    return (f'.TH {name.upper()} {SECTIONS.get(name, 1)} {time.strftime("%Y-%m-%d", built)} '
            f'"tiercache {version}"\n.SH NAME\n{name} \\- {what[0].lower()}{what[1:]}\n{body}'
            f".SH SEE ALSO\n{others}\n.PP\nThe manual is in \\fI{MANUAL}\\fR.\n")


def function_name(command: Command) -> str:
    return "_" + "_".join(command.words).replace("-", "_")


def bash_cases(command: Command) -> Iterator[str]:
    for each in (command, *command.subcommands):
        word = "".join(each.words[1:])
        for option in filter(lambda option: option.kind, each.options):
            # With no reply, readline completes file names.
            choices = " ".join(option.choices)
            reply = "" if option.takes_path else f"compopt +o default; words='{choices}'"
            yield f"    {'|'.join(f'{word}/{name}' for name in option.names)}) {reply} ;;"
        names = " ".join(name for option in each.options for name in option.names)
        plain = " ".join(sub.words[-1] for sub in each.subcommands)
        yield f"    {word}/*) [[ $2 == -* ]] && words='{names}' || words='{plain}' ;;"


def bash(command: Command) -> str:
    chosen = '; ((COMP_CWORD > 1)) && command=${COMP_WORDS[1]}' if command.subcommands else ""
    return "\n".join([
        f"{function_name(command)}() {{", f"  local command='' words=''{chosen}",
        '  case $command/$3 in', *bash_cases(command), "  esac",
        '  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$2")', "}",
        f"complete -o default -F {function_name(command)} {command.words[0]}", ""])


def zsh_arguments(command: Command) -> str:
    specs = []
    for option in command.options:
        brief = re.sub(r"([\]\[\\])", r"\\\1", option.brief)
        action = "_files" if option.takes_path else f"({' '.join(option.choices)})"
        value = ":" + option.kind.replace(":", "\\:") + f":{action}" if option.kind else ""
        repeats = "*" if "..." in option.value else ""
        specs += [f"{repeats}{name}[{brief}]{value}" for name in option.names]
    if command.subcommands:
        listed = " ".join(f"{each.words[-1]}\\:{shlex.quote(each.summary)}"
                          for each in command.subcommands)
        specs.append(f"1:command:(({listed}))")
    elif command.arguments:
        specs.append("*:argument:_files")
    return "_arguments " + " ".join(map(shlex.quote, specs))


def zsh(command: Command) -> str:
    return "\n".join([
        f"#compdef {command.words[0]}", "case $CURRENT/$words[2] in",
        f"  2/*) {zsh_arguments(command)} ;;",
        *(f"  */{each.words[-1]}) shift words; ((CURRENT--)); {zsh_arguments(each)} ;;"
          for each in command.subcommands),
        f"  *) {zsh_arguments(command)} ;;", "esac", ""])


def fish(command: Command) -> str:
    lines = []
    for each in (command, *command.subcommands):
        start = ["complete", "-c", command.words[0]]
        if command.subcommands:
            start += ["-n", "__fish_use_subcommand" if each is command
                      else f"__fish_seen_subcommand_from {each.words[-1]}"]
        lines += [[*start, "-f", "-a", sub.words[-1], "-d", sub.summary]
                  for sub in each.subcommands]
        for option in each.options:
            names = [word for name in option.names
                     for word in ("-l" if name.startswith("--") else "-s", name.lstrip("-"))]
            value = ["-r"] if option.takes_path else ["-x", "-a", " ".join(option.choices)]
            lines.append([*start, *names, *(value if option.kind else []), "-d", option.brief])
    return "".join(shlex.join(line) + "\n" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="replaced; laid out as /usr/share is")
    parser.add_argument("--programs", type=Path, nargs="+", required=True)
    parser.add_argument("--scripts", type=Path, nargs="*", default=[], help="get a man page only")
    given = parser.parse_args()
    version = output_of(given.programs[0], "--version").split()[-1]
    files: dict[str, bytes] = {}
    pages: dict[str, tuple[str, str]] = {}
    for program in given.programs:
        command, name = read_command(program), program.name
        pages[name] = command.summary, roff_body(command)
        files[f"bash-completion/completions/{name}"] = bash(command).encode()
        files[f"zsh/vendor-completions/_{name}"] = zsh(command).encode()
        files[f"fish/vendor_completions.d/{name}.fish"] = fish(command).encode()
    for script in given.scripts:
        text = output_of(script, "--help")
        body = ".SH DESCRIPTION\n" + verbatim(text.splitlines()).removeprefix(".PP\n")
        pages[f"tiercache-{script.name}"] = " ".join(text.split("\n\n")[0].split()), body
    for name, (summary, body) in pages.items():
        page, section = man_page(name, summary, body, version, [*pages]), SECTIONS.get(name, 1)
        files[f"man/man{section}/{name}.{section}.gz"] = gzip.compress(page.encode(), mtime=0)
    shutil.rmtree(given.folder, ignore_errors=True)
    for path, content in files.items():
        (given.folder / path).parent.mkdir(parents=True, exist_ok=True)
        (given.folder / path).write_bytes(content)


if __name__ == "__main__":
    main()
