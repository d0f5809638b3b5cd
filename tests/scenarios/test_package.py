"""The .deb: what is in it, and a machine that installs and uses it."""

import gzip
import re
import shutil
import signal

import pytest
from harness import BIN, MIB, File, disks, namespaces, noise
from harness.build_tree import is_sanitized, make_package, run
from harness.machines import machine

PROGRAMS = ("tiercache", "tiercached", "tiercache-plan")
CONFIG = "/etc/tiercache/tiercached.toml"
pytestmark = pytest.mark.skipif(is_sanitized(), reason="a sanitized build is not packaged")


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("package")
    yield make_package(folder)
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def unpacked(package):
    run("dpkg-deb", "--extract", package, package.parent / "root")
    return package.parent / "root"


def flags_of(program):
    """Each subcommand's long options, and under "" those of the program itself."""
    listed = run(BIN / program, "--help").partition("Subcommands:")[2].split("\n\n")[0]
    return {command: set(re.findall(r"(?m)^  (?:-\w,)?(--[\w-]+)",
                                    run(BIN / program, *command.split(), "--help")))
            for command in ("", *re.findall(r"(?m)^  (\w+)", listed))}


def test_a_machine_installs_it_caches_a_file_upgrades_and_purges(package, network):
    if reason := namespaces.why_unavailable():
        pytest.skip(reason)
    disks.keep_mounts_private()
    space, body = namespaces.Namespace(), noise(3 * MIB)
    with machine(network.home / "machine", space) as host, space.entered():
        origin = network.origin()
        url = origin.add("/f", File(body))
        shutil.copy(package, host.path("/tmp/tiercache.deb"))
        host.shell("dpkg --install /tmp/tiercache.deb")
        assert host.shell("systemctl is-enabled tiercached") == "enabled\n"
        host.shell(f"""echo 'allow-origin = ["127.0.0.1"]' >>{CONFIG}""")
        service = network.start(host.service())
        assert service.usage("status", "Uid") == int(host.shell("id -u tiercache")) != 0
        host.shell(f"cd /tmp; tiercache get {url} --cache localhost:7420")
        assert service.stop(signal.SIGTERM) == 0

        host.shell("systemctl disable tiercached; dpkg --install /tmp/tiercache.deb")
        assert host.shell("systemctl is-enabled tiercached || true") == "disabled\n"
        service.start()
        host.shell(f"curl -fsS --proxy localhost:7421 {url} -o /tmp/again")
        assert host.path("/tmp/f").read_bytes() == host.path("/tmp/again").read_bytes() == body
        assert origin.sent == len(body)
        assert "saved_byte_hops" in host.shell(
            "cd /tmp; printf 'a,b\\nb,c\\n' >links.csv; "
            "tiercache-plan place --topology links.csv --caches 1 --json")
        service.stop()

        host.shell("touch /var/cache/tiercache/other; dpkg --purge tiercache")
        assert [path.name for path in host.path("/var/cache/tiercache").iterdir()] == ["other"]
        assert not host.path("/etc/tiercache").exists()


def test_it_depends_on_the_libraries_and_on_nothing_of_the_build(package, unpacked):
    depends = run("dpkg-deb", "--field", package, "Depends")
    assert "librocksdb" in depends and "libgrpc++" in depends and "-dev" not in depends
    for program in PROGRAMS:
        assert "PATH" not in run("readelf", "--dynamic", unpacked / "usr/bin" / program)


def test_systemd_accepts_the_unit_and_finds_it_confined(unpacked, tmp_path):
    unit = (unpacked / "lib/systemd/system/tiercached.service").read_text()
    drop_in = (unpacked / "usr/share/tiercache/systemd/intercept.conf").read_text()
    for text in (unit, unit + drop_in):
        path = tmp_path / "tiercached.service"
        path.write_text(text.replace("=/usr/bin/", f"={unpacked}/usr/bin/"))
        assert "tiercached.service" not in run("systemd-analyze", "verify", "--man=no", path)
        run("systemd-analyze", "security", "--offline=true", "--threshold=20", path)


def test_the_config_is_valid_and_so_is_each_line_that_it_suggests(unpacked, tmp_path):
    shipped, folder = (unpacked / CONFIG[1:]).read_text(), tmp_path / "etc"
    run(unpacked / "usr/bin/tiercache-make-ca", folder, "node", "node")
    uncommented = re.sub(r"(?m)^#(?=\w)", "", shipped).replace('"/etc/tiercache', f'"{folder}')
    assert uncommented.count("\n#") < shipped.count("\n#") - 10
    for text in (shipped, uncommented):
        (tmp_path / "config.toml").write_text(text)
        run(unpacked / "usr/bin/tiercached", "--config", tmp_path / "config.toml", "--check-config")


def test_every_program_has_a_clean_man_page_with_all_its_options(unpacked):
    for program in (unpacked / "usr/bin").iterdir():
        (page,) = unpacked.glob(f"usr/share/man/man[18]/{program.name}.[18].gz")
        assert run("mandoc", "-T", "lint", "-W", "warning", page) == ""
        text = gzip.decompress(page.read_bytes()).decode().replace("\\-", "-")
        for command, flags in flags_of(program.name).items() if program.name in PROGRAMS else ():
            assert flags and all(word in text for word in (command, *flags))


def in_bash(share, line):
    words = line.split(" ")
    return run("bash", "-c", f"""
        source {share}/bash-completion/completions/{words[0]}
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        $(complete -p $1 | sed 's/.*-F //; s/ .*//') $1 "${{@: -1}}" "${{@: -2:1}}" 2>/dev/null
        echo "${{COMPREPLY[@]}}" """, "-", *words).split()


def in_fish(share, line):
    script = f"source {share}/fish/*/{line.split()[0]}.fish; complete -C '{line}'"
    return [reply.split("\t")[0] for reply in run("fish", "--no-config", "-c", script).splitlines()]


def in_zsh(share, line):
    """zsh completes only on a terminal, so one is made, and asked to insert every match."""
    setup = (f"fpath=({share}/zsh/vendor-completions $fpath); autoload compinit; compinit -uD; "
             "zle -C all complete-word _generic; zstyle ':completion:all:*' insert true; "
             "zstyle ':completion:all:*' completer _all_matches _complete; bindkey -e '^I' all")
    shown = run("zsh", "-f", "-c", """
        zmodload zsh/zpty; zpty z zsh -f -i; zpty -w z "$1"'; echo SET$?'; zpty -r z out '*SET0*'
        zpty -w z "$2"$'\\t\\C-a''echo FROM$? '$'\\C-e'' TO$?'; zpty -r z out '*TO0*'; echo $out
        """, "-", setup, line, env={"PATH": "/usr/bin:/bin", "TERM": "dumb"})
    return re.search("FROM0(.*)TO0", shown)[1].split()[line.count(" "):]


@pytest.mark.parametrize("complete", [in_bash, in_fish, in_zsh])
def test_shells_complete_commands_options_and_values(unpacked, complete):
    share = unpacked / "usr/share"
    assert sorted(complete(share, "tiercached --tier ")) == ["core", "regional", "stub"]
    assert complete(share, "tiercache-plan place --method e") == ["exact"]
    assert complete(share, "tiercache-plan si") == ["simulate"]
    for program, command in (("tiercached", ""), ("tiercache", "get"), ("tiercache-plan", "place")):
        line = " ".join(filter(None, (program, command, "--")))
        assert set(complete(share, line)) == flags_of(program)[command]
