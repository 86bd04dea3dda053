"""A real registry from its files to its report: net survival of colorectal cancer in São Paulo.

There are 31,916 patients in 645 municipalities, and the treating town is a group.
"""

import json
from string import Template

import pandas as pd

import bayescan as bs
from benchmarks.harness import ROOT, main, shared
from benchmarks.programs import bayescan_run, in_turn, no_slower, python, sooner

ANALYSIS = Template("""format = 1

[data]
path = $patients
area = "IBGE"

[map]
path = $shapes
id = "id"

[model]
type = "ExcessHazard"
time = "ULTIDIAG"
event = "ULTINFO"
event_value = [3, 4]
unit = "days"
covariates = ["IDADE", "SEXO", "ECGRUP"]
groups = ["IBGEATEN"]

[model.background]
table = { path = $life_table }
rate = "mx"
year = "period"
by = ["sex"]
patients = { age = "IDADE", period = "ANODIAG", sex = "SEXO" }

[scan]
seed = 1
replicates = $replicates
""")

# The first scan is not counted, since it may compile.
SCAN = """
import pathlib, sys, time
import bayescan as bs
from bayescan.io.analysis import read_analysis

job = read_analysis(pathlib.Path(sys.argv[1]))
for _ in range(2):
    begun = time.perf_counter()
    bs.scan(job.data, job.model, job.windows, **job.options)
print(time.perf_counter() - begun)
"""


def _few(patients, shapes, folder):
    """Write some patients of the 20 largest towns, and the map of those towns."""
    table, towns = pd.read_csv(patients), json.loads(shapes.read_bytes())
    largest = table["IBGE"].value_counts().index[:20]
    table[table["IBGE"].isin(largest)].iloc[::10].to_csv(folder / patients.name, index=False)
    towns["features"] = [f for f in towns["features"] if int(f["properties"]["id"]) in largest]
    (folder / shapes.name).write_text(json.dumps(towns))
    return folder / patients.name, folder / shapes.name


def _analysis(run):
    """Write the analysis file, and return its path."""
    data, file = shared("data/sao-paulo-colorectal"), run.folder / "analysis.toml"
    patients, shapes = data / "patients.csv", data / "municipalities.geojson"
    if run.tiny:
        patients, shapes = _few(patients, shapes, run.folder)
    paths = {"patients": patients, "shapes": shapes, "life_table": data / "life-table.csv"}
    quoted = {name: json.dumps(str(path)) for name, path in paths.items()}
    file.write_text(ANALYSIS.substitute(quoted, replicates=run.size(999, 19)))

    return file


def scan(run):
    """The elapsed seconds of the scan alone, once compiled, beside a release."""
    file = _analysis(run)

    def seconds(checkout):
        return float(python("-c", SCAN, file, checkout=checkout).printed)

    sooner(run, "the scan", in_turn(run, seconds, 1), 3)


def report(run):
    """CPU seconds from the registry's files to its report, beside a release."""
    file = _analysis(run)

    def seconds(checkout):
        output = run.folder / ("now" if checkout == ROOT else "release")
        return bayescan_run(file, output, checkout=checkout).cpu

    times = in_turn(run, seconds, 2)  # the first round may compile
    result = bs.load(run.folder / "now" / "result.zip")
    run.show(result.clusters[["n_areas", "direction", "statistic", "p_value"]].head(3))
    no_slower(run, {"bayescan run": times})


PARTS = [scan, report]

if __name__ == "__main__":
    main(PARTS)
