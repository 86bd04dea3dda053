import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

import bayescan as bs
from bayescan import cli, read_table
from bayescan.io.analysis import read_analysis
from bayescan.io.output import NAMES
from tests.helpers import grid_frame, shared

IDS = ["01", "1E02", "NA", "=1+1", "<b>", "$a_$", "2A004", "8", "9"]
ANALYSIS = """
[data]
path = "patients.csv"
[map]
path = "map.gpkg"
id = "area"
[model]
type = "FrailtyCox"
time = "time"
event = "event"
[model.priors]
precision = { type = "PCPrior", upper = 0.5 }
[windows]
max_areas = 3
[scan]
seed = 1
replicates = 99
"""


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bayescan", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def folder(tmp_path):
    frame = grid_frame(3).assign(area=IDS).set_crs(3857)
    frame.to_file(tmp_path / "map.gpkg")
    data = bs.simulate.registry(bs.Areas(frame, "area"), 30, cluster=["=1+1"], effect=1.5, seed=1)
    data.to_csv(tmp_path / "patients.csv", index=False)
    (tmp_path / "analysis.toml").write_text(ANALYSIS)
    return tmp_path


def test_run_gives_what_the_same_call_gives(command, folder):
    status, printed = command("run", folder / "analysis.toml", "--output", folder / "out")
    areas = bs.Areas.from_file(folder / "map.gpkg", "area")
    model = bs.FrailtyCox("time", "event", priors=bs.Priors(precision=bs.PCPrior(0.5)))
    data = read_table(folder / "patients.csv", ["area"])
    result = bs.scan(data, model, bs.Circles(areas, max_areas=3), seed=1, replicates=99)
    assert status == 0
    assert str(result) in printed
    assert "<b>" not in result._repr_html_()
    clusters = pd.read_csv(folder / "out/clusters.csv")
    assert clusters["areas"][0] == "'=1+1"
    assert clusters["statistic"].tolist() == pytest.approx(result.clusters["statistic"].tolist())
    written = read_table(folder / "out/areas.csv", ["area"])["area"]
    assert written.str.removeprefix("'").tolist() == IDS
    assert (folder / "out/map.png").read_bytes().startswith(b"\x89PNG")
    column = openpyxl.load_workbook(folder / "out/tables.xlsx")["areas"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in column] == [(id, "s") for id in IDS]
    assert str(bs.load(folder / "out/result.zip")) == str(result)
    assert sorted(path.name for path in (folder / "out").iterdir()) == sorted(NAMES)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("time =", "tmie =", "Did you mean 'time'"),
        ('time = "time"', "", "needs 'time'"),
        ("FrailtyCox", "FrailtyCocks", "Did you mean 'FrailtyCox'"),
        ("[windows]", "[window]", "Did you mean 'windows'"),
        ("seed", "sead", "Did you mean 'seed'"),
        ("upper", "uper", "Did you mean 'upper'"),
        ('id = "area"', "id = 3", "map.id"),
        ("patients.csv", "absent.csv", "There is no table"),
        ("map.gpkg", "patients.csv", "holds no shapes"),
        ('id = "area"', 'id = "area"\nsheet = "a"', "takes no 'sheet'"),
        ("max_areas = 3", 'type = "Cylinders"', "Cylinders need period="),
        ("seed = 1", "level = 5", "level must be"),
        ("[data]", "[data", "not TOML"),
        ("[data]", "format = 99\n[data]", "format"),
    ],
)
def test_mistakes_exit_with_a_message(command, folder, old, new, message):
    (folder / "analysis.toml").write_text(ANALYSIS.replace(old, new))
    for verb in ("check", "run"):
        status, printed = command(verb, folder / "analysis.toml")
        assert status == 2
        assert message in printed


def test_one_scan_with_no_report_loads_nothing_that_draws(folder):
    command = [sys.executable, "-X", "importtime", "-m", "bayescan", "run", "--no-report"]
    ran = subprocess.run([*command, folder / "analysis.toml"], capture_output=True, text=True)
    loaded = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert ran.returncode == 0
    assert loaded & {"bayescan.pipeline", "matplotlib", "bayescan.atlas"} == {"bayescan.pipeline"}


def test_output_never_overwrites_an_input(command, folder):
    (folder / "patients.csv").rename(folder / "areas.csv")
    (folder / "analysis.toml").write_text(ANALYSIS.replace("patients.csv", "areas.csv"))
    status, printed = command("run", folder / "analysis.toml", "--output", folder)
    assert (status, "would overwrite" in printed) == (2, True)


def test_init_writes_a_file_that_passes_check(command, folder):
    table = read_table(folder / "patients.csv", "area").rename(
        columns={"area": "Home\n[x]", "event": "Died"}
    )
    table.to_csv(folder / "export.csv", sep=";", decimal=",", index=False)
    target = folder / "work" / "new.toml"
    arguments = ("init", folder / "export.csv", "--map", folder / "map.gpkg", "--output", target)
    assert command(*arguments)[0] == 0
    status, printed = command("check", target)
    assert (status, "FrailtyCox on 270 rows" in printed, "decimal commas" in printed) == (
        0,
        True,
        True,
    )
    assert "exists already" in command(*arguments)[1]


def test_init_with_a_life_table_writes_net_survival(command, folder):
    patients = bs.datasets.georgia_net_survival().head(900)
    patients = patients.drop(columns=bs.datasets.georgia().id).assign(area=IDS * 100)
    patients.rename(columns={"age": "Age at diagnosis"}).to_csv(folder / "export.csv", index=False)
    rates = bs.datasets.made_up_life_table()
    rates = rates.rename(columns={"rate": "mx", "sex": "Gender", "year": "Period"})
    rates.to_csv(folder / "lt.csv", index=False)
    files = (folder / "export.csv", "--map", folder / "map.gpkg", "--output", folder / "net.toml")
    assert "need each other" in command("init", *files, "--model", "ExcessHazard")[1]
    assert command("init", *files, "--life-table", folder / "lt.csv")[0] == 0
    table = read_analysis(folder / "net.toml").model.background
    assert (table.rate, table.patients["age"], table.patients["Gender"]) == (
        "mx",
        "Age at diagnosis",
        "sex",
    )
    assert (table.year, table.patients["Period"]) == ("Period", "year")
    status, printed = command("check", folder / "net.toml")
    assert (status, "ExcessHazard on 900 rows" in printed) == (0, True)


@pytest.mark.parametrize("suffix", ["geojson", "shp"])
def test_every_map_format_gives_the_same_areas(folder, suffix):
    grid_frame(3).assign(area=IDS).set_crs(3857).rename(columns={"area": "AREA"}).to_file(
        folder / f"map.{suffix}"
    )
    expected = read_analysis(folder / "analysis.toml").windows.areas
    (folder / "analysis.toml").write_text(ANALYSIS.replace("gpkg", suffix))
    found = read_analysis(folder / "analysis.toml").windows.areas
    pd.testing.assert_frame_equal(found.neighbours, expected.neighbours)
    assert found.geometry.crs == expected.geometry.crs


def test_nested_windows_and_files_within_a_model(folder):
    pd.DataFrame({"area": IDS, "people": 100}).to_csv(folder / "census.csv", index=False)
    pd.DataFrame({"area": IDS * 2, "week": range(18)}).to_csv(folder / "cases.csv", index=False)
    (folder / "counts.toml").write_text("""
        data.path = "cases.csv"
        map = { path = "map.gpkg", id = "area" }
        [model]
        type = "Poisson"
        time = "week"
        population = { table = { path = "census.csv", id = "area" }, population = "people" }
        [windows]
        type = "Cylinders"
        base = { type = "Ellipses", max_areas = 2 }
    """)
    job = read_analysis(folder / "counts.toml")
    assert job.model.population.table["area"].tolist() == IDS
    assert (type(job.windows.base), job.windows.base.max_areas) == (bs.Ellipses, 2)
    assert folder / "census.csv" in job.inputs
    assert bs.scan(job.data, job.model, job.windows, replicates=0).totals["cases"] == 18


def test_points_are_their_own_locations_and_the_result_says_so(command, tmp_path):
    pd.DataFrame({"x": range(8), "y": 0, "v": [9, 8, 1, 2, 1, 3, 2, 1]}).to_csv(tmp_path / "a.csv")
    text = 'data = { path = "a.csv", x = "x", y = "y" }\nmodel = { type = "Normal", values = "v" }'
    (tmp_path / "a.toml").write_text(text)
    status, printed = command("run", tmp_path / "a.toml", "--output", tmp_path / "out")
    assert (status, "Each location is one row" in printed) == (0, True)
    assert bs.load(tmp_path / "out/result.zip").clusters["areas"][1] == (2, 3)  # the file's lines


def test_satscan_parameters_run(command, tmp_path):
    parameters = shared("data/humberside-leukaemia/NHumbersideSpatialBernoulli.prm")
    status, printed = command("run", parameters, "--output", tmp_path)
    assert (status, "Bernoulli scan" in printed) == (0, True)
