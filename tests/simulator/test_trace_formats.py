"""The same requests give the same answer in every format, however the file was saved."""

import gzip
import json
import struct
import subprocess

import pytest
from planner import REAL_TRACES, analyze, output, plan, refusal, simulate

START = 1766214000  # 2025-12-20 07:00 UTC
REQUESTS = [(0, 1, 1500), (60, 2, 2_000_000), (120, 1, 1500), (180, 3, 7)]
CLEAN = "time,id,size\n" + "".join(f"{START + t},{name},{size}\n" for t, name, size in REQUESTS)


def lines(template, header=""):
    return header + "".join(
        template.format(time=START + t, minute=t // 60, name=name, size=size) + "\n"
        for t, name, size in REQUESTS)


def zstd(data):
    return subprocess.run(["zstd"], input=data, capture_output=True, check=True).stdout


FORMS = {
    "bom and crlf": b"\xef\xbb\xbf" + CLEAN.replace("\n", "\r\n").encode(),
    "cr, and none at the end": CLEAN.replace("\n", "\r").strip(),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "title": lines('{size}; "a;""{name}""" ;{time},0;\n;;;',
                   "Downloads, December;;\n\nSize (bytes);Object ID;TIME;\n"),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "grouped": lines('{time},{name},"{size:,}"', "time,id,size\n"),
    "dots": lines("{time};{name};{size:,}", "time;id;size\n").replace(",", "."),
    "exponents": lines("{time},{name},{size:E}", "time,id,size\n"),
    "dates": lines("2025-12-20T08:0{minute}:00+01:00,{name},{size}", "timestamp,url,bytes\n"),
    "dotted dates": lines("20.12.2025 07:0{minute};{name};{size}", "date;url;bytes\n"),
    "month names": lines("20 Dec 2025 07:0{minute}:00,{name},{size}", "date,url,bytes\n"),
    "milliseconds": lines("{time}000,{name},{size}", "time,id,size\n"),
    "units in brackets": lines("{minute},{name},{size}e-6", "Time (min),id,Size (MB)\n"),
    "units as suffixes": lines("{minute},{name},{size}e-3,{size} B",
                               "time_min,id,size_kb,sent_gb\n"),
    "repeated header": lines("{time},{name},{size}\ntime,id,size", "time,id,size\n"),
    "line break in a cell": lines('{time},"x\n{name}",{size}', "time,id,size\n"),
    "gzip members": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
    "oracleGeneral": b"".join(struct.pack("<IQIq", START + t, *rest, -1) for t, *rest in REQUESTS),
    "squid": lines("{time}.000     3 10.0.0.7 TCP_MISS/200 {size} GET http://h/{name} - NONE/- -"),
    "common": lines('::1 - - [20/Dec/2025:07:0{minute}:00 +0000] "GET /{name}" 200 {size}'),
    "combined": lines('10.0.0.7 - ann [20/Dec/2025:02:0{minute}:00 -0500] "GET /\\"{name} '
                      'HTTP/1.1" 200 {size} "-" "agent size=1"'),
    "virtual hosts": lines('h{name}:80 10.0.0.7 - - [20/Dec/2025:07:0{minute}:00 +0000] '
                           '"GET / HTTP/1.1" 200 {size} "-" "-"'),
    "json": lines('{{"time":{time},"method":"GET","name":"{name}","status":200,"size":{size},'
                  '"sent":{size}}}'),
    "nginx json": lines('{{"msec":"{time}.000","host":"h{name}","request":"GET / HTTP/1.1",'
                        '"uri":"/{minute}","status":"200","body_bytes_sent":"{size}"}}'),
}


@pytest.fixture
def save(tmp_path):
    def write(content, name="trace"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name
    return write


def test_the_analysis_of_the_clean_file(save):
    assert analyze(save(CLEAN)) == {
        "requests": 4, "range_requests": 0, "aborted_requests": 0, "skipped_lines": 0,
        "seconds": 180, "bytes": 2_003_007, "cacheable_byte_share": 0.000749,
        "cacheable_request_share": 0.25, "objects": 3, "one_timers": 2,
        "one_timer_share": 0.666667, "working_set_bytes": 2_001_507, "one_timer_bytes": 2_000_007,
        "skew": None, "plateau": None, "fit_r_squared": None}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(save, form):
    assert analyze(save(FORMS[form])) == analyze(save(CLEAN))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zstd])
def test_long_files_cross_every_buffer(save, pack):
    text = "id,size\r\n" + "".join(f"\U0001F4E6{n % 777},{n % 777 + 1}\r\n" for n in range(60_000))
    path = save(pack((text + "last,many\r\n").encode("utf-16")))
    assert f"{path}:60002" in plan("analyze", path).stderr
    assert analyze(path) == analyze(save(text, "plain")) | {"skipped_lines": 1}


@pytest.mark.parametrize("template", [
    '{{"method":"GET","name":"a","status":206,"range":"{0}","size":1000,"sent":{1}}}',
    "1.5 3 10.0.0.7 TCP_HIT/206 {1} GET http://h/a - NONE/- - range={0} size=1000",
    'c - - [20/Dec/2025:07:00:00 +0000] "GET /a HTTP/1.1" 206 {1} "-" "-" range={0} size=1000',
])
def test_our_own_logs_carry_ranges_and_aborts(save, template):
    asked = [("100-199", 100), ("0-9,150-249", 70)]
    [row] = simulate(save("\n".join(template.format(*one) for one in asked)), "--capacity", 1000)
    assert (row["requests"], row["bytes"], row["missed_bytes"]) == (3, 170, 120)


def test_files_follow_one_another(save):
    paths = [save(CLEAN, "first"), save("", "rotated"), save(gzip.compress(CLEAN.encode()), "last")]
    [row] = json.loads(output("simulate", *paths, "--capacity", "1GB", "--json"))
    assert (row["requests"], row["misses"]) == (8, 3)


def test_files_in_the_wrong_order_are_pointed_out(save):
    old, new = save("time,id,size\n1,a,1\n50,a,1\n", "old"), save("time,id,size\n49,a,1\n99,a,1\n")
    assert not plan("analyze", old, new).stderr
    said = plan("analyze", new, old).stderr
    assert f"{old}:2" in said and "give the oldest first" in said


def test_skipped_lines_say_how_much_they_sent(save):
    path = save("id,sent,status,range\na,1,200\nb,1024,206\nb,2048,206,bytes=-2048\n")
    assert "skipped 2 lines with 3.0 KiB" in plan("analyze", path).stderr


def test_unusable_lines_are_counted_and_explained(save):
    path = save("time,id,size,status,range\n1,a,5\n2,b,x\n3,c,-1\n4,,5\n5,d,5,404\n6,e,5,206\n"
                "7,f,5,206,9-12\nnoon,g,5\n9,h,1,234,5,6\n,Total,99\n")
    done = plan("simulate", path, "--capacity", 9, "--json")
    assert [json.loads(done.stdout)[0][key] for key in ("requests", "skipped_lines")] == [2, 8]
    assert f"skipped 2 lines (first at {path}:3): the size is not a number of bytes" in done.stderr
    for reason in "name is missing", "not 200 or 206", "which part", "outside", "is unreadable":
        assert reason in done.stderr


@pytest.mark.parametrize("content, message", [
    ("", "no usable request"),
    ("time,id,size\n1,a,0\n", "the body is empty"),
    ("1,a,5\n", "such as time,id,size"),
    ('id,size\n"a,5\nb,6\n', "quote that opens on line 2"),
    ("id,size\n" + "a" * (2 << 20), "line 2 is longer than the limit"),
    (gzip.compress(CLEAN.encode())[:-4], "gzip data is cut short"),
    (b"\x28\xb5\x2f\xfd" + bytes([255] * 40), "damaged zstd data"),
    (b"PK\3\4" + bytes(range(60)), "save it as CSV"),
], ids=range(8))
def test_files_that_cannot_be_used_are_refused(save, content, message):
    path = save(content)
    said = refusal("simulate", path, "--capacity", 9)
    assert str(path) in said and message in said


def test_a_missing_file_and_a_folder(tmp_path):
    assert "No such file" in refusal("analyze", tmp_path / "absent")
    assert "Is a directory" in refusal("analyze", tmp_path)


@pytest.mark.skipif(not REAL_TRACES.is_dir(), reason="no TIERCACHE_DATA")
@pytest.mark.parametrize("name, expected", [
    ("apache-combined.log", [8911, 1089, 1339, 2_735_432_578]),
    ("nasa_19950801.tsv", [27_824, 3145, 1731, 481_973_703]),
])
def test_real_logs(name, expected):
    found = analyze(REAL_TRACES / name)
    assert [found[key] for key in ("requests", "skipped_lines", "objects", "bytes")] == expected
