"""Zip, tar and compressed files, and workbooks."""

import gc
import gzip
import io
import tarfile
import tempfile
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest

from obewatch.errors import InputError
from obewatch.inputs.files import archives
from obewatch.inputs.files.earthquakes import find_earthquakes
from obewatch.inputs.files.reading import read_recording
from tests.inputs.files import samples
from tests.inputs.files.samples import GAL, START_NS, assert_motion, table, write

STATION = {
    "data/a.mseed": samples.mseed(samples.packets()),
    "station.xml": samples.xml(samples.inventory()),
}
CSV = table().encode()


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return packed.getvalue()


def tarred(files, compression=""):
    """A text in place of bytes makes a link to it."""
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode=f"w:{compression}") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            if isinstance(data, str):
                entry.type, entry.linkname, data = tarfile.SYMTYPE, data, b""
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return packed.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        zipped(STATION | {"__MACOSX/._a.mseed": b"x"}),
        *(tarred(STATION, compression) for compression in ("", "gz", "bz2", "xz")),
        tarred({"./inner.tar.gz": tarred(STATION, "gz")}),
    ],
    ids=["zip", "tar", "gz", "bz2", "xz", "nested"],
)
def test_an_archive_is_read_as_a_folder(tmp_path, content):
    path = write(tmp_path / "download", content)
    (group,) = find_earthquakes([path])
    for recording in (group.read(), read_recording([path])):
        assert_motion(recording, "KS.GYJ..HN", tolerance_g=1e-6)
        assert recording.files[0][0].is_relative_to(path)


def test_compressed_components_make_one_sensor(tmp_path):
    for gal, direction in zip(GAL, ("N-S", "E-W", "U-D"), strict=True):
        write(tmp_path / f"{direction}.gz", gzip.compress(samples.knet(gal, direction).encode()))
    assert len(read_recording([tmp_path]).packets) == 3


def test_each_archive_in_a_folder_is_an_earthquake_and_messages_name_its_member(tmp_path):
    write(tmp_path / "a.zip", zipped({"quake.csv": CSV}))
    write(tmp_path / "b.zip", zipped({"quake.csv": CSV[:-9]}))
    first, second = find_earthquakes([tmp_path])
    assert (first.name, len(first.read().packets)) == ("a.zip", 3)
    with pytest.raises(InputError, match=f"^{tmp_path}/b.zip/quake.csv, line 301"):
        second.read()


def test_nothing_is_written_outside_a_temporary_folder_or_left_in_it(tmp_path, monkeypatch):
    (scratch := tmp_path / "deep/scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    files = {"../../up.csv": CSV, f"{tmp_path}/absolute.csv": CSV, "out": str(tmp_path)}
    path = write(tmp_path / "a.tar", tarred(files | {"out/through.csv": CSV}))
    groups = find_earthquakes([path])
    assert [len(group.read().packets) for group in groups] == [3, 3, 3]
    assert "Links in an archive are not followed: out" in groups[0].read().notes
    assert all(found.is_relative_to(scratch) for found in tmp_path.rglob("*.csv"))
    del groups
    gc.collect()
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a": bytes(2 << 20)}), "over the limit of 1 MB"),
        (gzip.compress(bytes(2 << 20)), "over the limit of 1 MB"),
        (tarred(dict.fromkeys("abcdef", b"x")), "or 5 files"),
        (zipped({"b": zipped({"c": zipped({"d": zipped({"e": CSV})})})}), "limit of 3 archives"),
        (zipped({"a.csv": CSV})[:-40], "this archive is damaged"),
        (tarred({"a.csv": CSV, "b.csv": CSV})[: 1024 + len(CSV) // 512 * 512], "cut short"),
        (zipped({}), "no records"),
    ],
    ids=["zip size", "gzip size", "count", "depth", "cut zip", "cut tar", "empty"],
)
def test_an_archive_that_is_too_large_or_damaged(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(archives, "MAX_UNPACKED_MB", 1)
    monkeypatch.setattr(archives, "MAX_MEMBERS", 5)
    with pytest.raises(InputError, match=message):
        read_recording([write(tmp_path / "a", content)])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_title_dates_and_a_sheet_of_notes(tmp_path):
    start = datetime(2016, 9, 12, 20, 32, 54)  # noqa: DTZ001, as Excel has no zones
    rows = [[start + timedelta(seconds=n / 100), *row] for n, row in enumerate(GAL.T.tolist())]
    head = [["경주 지진"], [], ["Time (KST)", "NS (gal)", "EW (gal)", "UD (gal)"]]
    path = workbook(tmp_path / "quake.xlsx", About=[["By", "the plant"]], Data=head + rows)
    recording = read_recording([path])
    assert_motion(recording, "XX.QUAKE..HN")
    assert recording.packets["XX.QUAKE..HNZ"][0].start_ns == START_NS
    assert 'quake.xlsx: skipped, as no record: sheet "About"' in recording.notes


def test_a_workbook_with_a_sheet_for_each_component(tmp_path):
    sheets = {
        name: [["t", "acc (gal)"], *([n / 100, value] for n, value in enumerate(gal))]
        for name, gal in zip(("NS", "EW", "UD"), GAL.tolist(), strict=True)
    }
    assert_motion(read_recording([workbook(tmp_path / "a.xlsx", **sheets)]), "XX.STA..HN")


def test_a_mistyped_cell_of_a_workbook_is_named_by_its_row(tmp_path):
    rows = [["t", "NS (gal)"], ["about 0.00", 1.5], *([n / 100, 0.5] for n in range(1, 40))]
    with pytest.raises(InputError, match=r'a\.xlsx, line 2: "about 0\.00" is not a number'):
        read_recording([workbook(tmp_path / "a.xlsx", Data=rows)])
