"""The command line, mostly run in this process. Few shapes are used, as each costs a compilation."""

import csv
import errno
import io
import json
import math
import os
import re
import shlex
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import jax
import networkx as nx
import numpy as np
import openpyxl
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from jax.experimental.compilation_cache import compilation_cache

import lrdmp_jax as lr
from lrdmp_jax._cli import files, runtime
from lrdmp_jax._cli.app import COMMANDS, application
from lrdmp_jax._cli.commands.threshold import MEANINGS
from lrdmp_jax._cli.epidemic import Times
from lrdmp_jax._cli.groups import size_in_bytes
from lrdmp_jax._cli.process import run
from lrdmp_jax._tracing.status import Status, explain

ROOT = Path(__file__).parents[1]
LRDMP = [sys.executable, "-m", "lrdmp_jax"]
ODD_LABELS = ["=1+1", "$x$", "[red]", "Smith, J"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals, pipes and file modes")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder that holds a ring of four nodes with awkward labels, and a path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LRDMP_CACHE", "off")
    monkeypatch.setenv("COLUMNS", "200")
    Path("ring.csv").write_text(
        'from,to,weight\n=1+1,$x$,2\n$x$,[red],2\n[red],"Smith, J",2\n"Smith, J",=1+1,2\n'
    )
    Path("path.txt").write_text("1 2\n2 3\n3 4\n")


@pytest.fixture
def lrdmp(capsys):
    """Run a command that must succeed. With --json, parse what it prints."""

    def call(line):
        code = run(shlex.split(line))
        out, err = capsys.readouterr()
        assert code == 0, err
        return strict_json(out) if "--json" in line else out

    return call


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stand_in(monkeypatch, name, result):
    """Replace a function that is slow to compile with one that checks its signature and records the call."""
    function = mock.create_autospec(getattr(lr, name), return_value=result)
    monkeypatch.setattr(lr, name, function)
    return function


class TestSolve:
    # On a ring, from a uniform start, qmf is logistic: dp/dt = 2βp(1 − p) − γp.
    LOGISTIC = "solve ring.csv --method qmf --p0 0.1 --gamma 0.1 --until 4 --step 1"

    @staticmethod
    def logistic(beta, ts):
        growth, level = 2 * beta - 0.1, 1 - 0.1 / (2 * beta)
        return level / (1 + (level / 0.1 - 1) * np.exp(-growth * np.asarray(ts)))

    def test_json_holds_the_closed_form(self, lrdmp):
        found = lrdmp(f"{self.LOGISTIC} --beta 0.3 --json")
        assert found["ts"] == [0, 1, 2, 3, 4]
        assert found["labels"] == ODD_LABELS
        np.testing.assert_allclose(found["prevalence"], self.logistic(0.3, found["ts"]), atol=1e-5)
        np.testing.assert_allclose(np.mean(found["infected"], axis=1), found["prevalence"])

    def test_text_and_files_keep_labels_as_text(self, lrdmp):
        text = lrdmp(f"{self.LOGISTIC} --beta 0.3 -o out.csv --plot out.svg")
        assert f"{self.logistic(0.3, 4):.4f}" in text
        assert all(label in text for label in ODD_LABELS)
        assert [row["node"] for row in rows_of("out.csv")[:4]] == ["'=1+1", *ODD_LABELS[1:]]
        assert "<!-- $x$ -->" in Path("out.svg").read_text("utf-8")
        lrdmp(f"{self.LOGISTIC} -o out.xlsx")
        cell = openpyxl.load_workbook("out.xlsx").active["B2"]
        assert (cell.value, cell.data_type) == ("=1+1", "s")

    def test_a_saved_json_file_equals_the_printed_value(self, lrdmp):
        assert lrdmp(f"{self.LOGISTIC} --json -o out.json") == strict_json(Path("out.json").read_text())

    def test_sources_are_labels_even_with_commas(self, lrdmp):
        found = lrdmp(f"{self.LOGISTIC} --source 'Smith, J' --source '=1+1,[red]' --json")
        assert found["infected"][0] == pytest.approx([1, 0.1, 1, 1])

    def test_running_out_of_steps_names_the_option(self, capsys, monkeypatch):
        stand_in(monkeypatch, "solve", None).side_effect = lr.ConvergenceError(explain(Status.OUT_OF_STEPS))
        assert run(["solve", "karate"]) == 1
        assert "--max-steps" in capsys.readouterr().err

    def test_every_option_reaches_the_solver(self, monkeypatch):
        solve = stand_in(monkeypatch, "solve", None)
        solve.side_effect = ValueError("far enough")
        line = "solve ring.csv --model seirs --beta 0.3 --gamma 1 --sigma 2 --rho 3 --weights --directed "
        line += "--initial R=0.25 --method triplet --memory 3 --closure mean --rtol 1e-7 --prevalence-only"
        run(line.split())
        (_, model, p0, ts, method), options = solve.call_args
        assert model.compartments == tuple("SEIR")
        assert (model.gamma, model.sigma, model.rho) == (1, 2, 3)
        assert sorted(model.beta) == [0] * 4 + [0.6] * 4
        assert (list(p0), list(options["initial"]["R"])) == ([1, 0, 0, 0], [0, 0.25, 0.25, 0.25])
        assert (method, list(ts)) == ("triplet", list(range(36)))
        wanted = {"memory": 3, "closure": "mean", "rtol": 1e-7, "prevalence_only": True}
        assert wanted.items() <= options.items()

    @given(st.floats(1e-6, 1e9))
    def test_the_usual_times_rise_from_0_to_the_end(self, until):
        ts = Times(until).ts()
        assert (ts[0], ts[-1]) == (0, until)
        assert 20 < len(ts) <= 51 and (np.diff(ts) > 0).all()


class TestThreshold:
    def test_one_method_has_the_closed_form(self, lrdmp):
        found = lrdmp("threshold path.txt --method qmf --beta 0.7 --gamma 1 --json")
        assert found["value"] == found["thresholds"]["qmf"]["value"] == pytest.approx((5**0.5 - 1) / 2)
        assert found["above"] is True

    def test_an_infinite_threshold_is_valid_json_and_comes_with_a_caution(self, lrdmp):
        found = lrdmp("threshold path.txt --method rdmp --json")
        assert (found["value"], found["eigenvalue"]) == (None, 0)
        assert "no cycles" in found["cautions"][0]
        assert "Caution: " in lrdmp("threshold path.txt --method rdmp -o out.csv --plot out.png")
        assert float(rows_of("out.csv")[0]["value"]) == math.inf

    def test_by_default_finite_size_stands_beside_the_three_matrices(self, lrdmp, monkeypatch):
        result = lr.threshold("path.txt", "qmf", model=lr.SIS(1.0, 1.0))
        stand_in(monkeypatch, "threshold", result)
        text = lrdmp("threshold path.txt")
        for name in ("qmf", "rdmp", "lrdmp2", "finite_size"):
            assert re.search(rf"^{name} +0.6180 +{MEANINGS[name]}$", text, re.MULTILINE)


class TestInfo:
    def test_counts_agree_with_networkx(self, lrdmp):
        found, graph = lrdmp("info karate --json"), nx.karate_club_graph()
        assert (found["nodes"], found["edges"], found["triangles"]) == (34, 78, 45)
        assert found["four_cliques"] == sum(len(clique) == 4 for clique in nx.enumerate_all_cliques(graph))
        assert found["clustering"] == pytest.approx(nx.transitivity(graph))

    def test_it_says_what_was_dropped(self, lrdmp):
        Path("messy.txt").write_text("1 2\n1 2\n2 3\n3 3\n7 8\n")
        text = lrdmp("info messy.txt --largest-component --plot out.png")
        assert all(words in text for words in ("3 nodes", "1 self-loop", "1 repeated edge", "3 of 5 nodes"))

    def test_tables_over_the_limit_are_no_error(self, lrdmp):
        found = lrdmp("info karate --memory-limit 600 --json")
        assert (found["triangles"], found["four_cliques"]) == (45, None)
        assert "lrdmp2" not in found["methods"] and "triplet" in found["methods"]

    def test_reading_options_and_standard_input(self, lrdmp, monkeypatch):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("9|Ł|b\n9|b|c\n".encode("cp1250"))))
        text = lrdmp("info - --format edgelist --columns _,i,j --no-header --delimiter | --encoding cp1250")
        assert "Ł, b, c" in text

    def test_control_codes_do_not_reach_the_terminal(self, lrdmp):
        Path("codes.csv").write_text("from,to\na\x1b[2Jb,c\n" + "".join(f"c,node{k}\n" for k in range(20)))
        text = lrdmp("info codes.csv")
        assert "\x1b" not in text and r"a\x1b[2Jb" in text


class TestOtherCommands:
    def test_steady_state_and_phase_diagram_of_a_ring(self, lrdmp):
        assert lrdmp("steady-state ring.csv --method qmf --json")["prevalence"] == pytest.approx(0.75)
        found = lrdmp(
            "phase-diagram ring.csv --method qmf --points 5 --up-to 3 --json -o out.csv --plot p.png"
        )
        assert found["thresholds"] == {"qmf": pytest.approx(0.5)}
        assert found["prevalence"]["qmf"] == pytest.approx([0, 1 / 3, 2 / 3, 7 / 9, 5 / 6])
        assert list(rows_of("out.csv")[0]) == ["ratio", "method", "prevalence"]

    def test_simulate_follows_weights_and_directions(self, lrdmp):
        line = "simulate ring.csv --model SI --weights --beta 0.5 --until 1 --step 1 --runs 4000 --json"
        found = lrdmp(f"{line} --directed -o out.csv")["infected"][-1]
        # Infection goes round the ring as a Poisson process of rate 1.
        assert found == pytest.approx([1, 1 - 1 / math.e, 1 - 2 / math.e, 1 - 2.5 / math.e], abs=0.03)
        _, one_neighbour, _, other_neighbour = lrdmp(line)["infected"][-1]
        assert one_neighbour == pytest.approx(other_neighbour, abs=0.04)

    def test_simulate_follows_timed_contacts(self, lrdmp):
        Path("met.txt").write_text("t i j\n100 2 3\n200 1 2\n")
        found = lrdmp("simulate met.txt --model SI --window 20 --beta 9 --source 1 --until 200 --json")
        assert found["infected"][-1] == [1, 1, 0]

    def test_simulated_threshold(self, lrdmp):
        found = lrdmp("simulated-threshold karate --effort 0.05 --json --plot out.png")
        assert found["value"] == pytest.approx(0.228, rel=0.1)

    def test_compare_reports_a_method_that_does_not_fit(self, lrdmp):
        line = "compare karate --method lrdmp2 --memory-limit 0 --runs 100"
        assert "--memory-limit" in lrdmp(f"{line} --json")["failures"]["lrdmp2"]
        assert "lrdmp2 was left out" in lrdmp(line)

    def test_compare(self, lrdmp):
        found = lrdmp("compare ring.csv --method qmf --until 4 --step 1 --json -o out.csv --plot out.png")
        assert found["methods"]["qmf"]["error"] > found["simulation"]["noise"] > 0
        assert [row["method"] for row in rows_of("out.csv")] == ["qmf", "simulation"]

    def test_removals_are_named_by_label(self, lrdmp):
        found = lrdmp("immunize path.txt -k 1 --method qmf --candidate 1,2 --json --plot out.png")
        assert (found["chosen"], found["thresholds"]) == ([2], [pytest.approx(1)])
        assert re.search(r"1 +2 -- 3 +1.000", lrdmp("cut-edges path.txt -k 1 --method qmf -o out.csv"))

    def test_seeds_and_outbreaks_are_named_by_label(self, lrdmp, monkeypatch):
        search = stand_in(monkeypatch, "maximize_influence", lr.Seeds([2], 1.5))
        found = lrdmp(
            "maximize-influence ring.csv -k 1 --candidate [red],$x$ --target =1+1 --json --plot p.png"
        )
        assert (found["chosen"], found["size"]) == (["[red]"], 1.5)
        options = search.call_args.kwargs
        assert (options["candidates"], list(options["weights"])) == ([2, 1], [1, 0, 0, 0])
        search = stand_in(monkeypatch, "immunize", lr.Immunization([0], sizes=np.ones(1), size_before=2.0))
        assert re.search(r"1 +=1\+1 +1.000", lrdmp("immunize ring.csv -k 1 --source $x$ --horizon 3"))
        assert list(search.call_args.kwargs["p0"]) == [0, 1, 0, 0]

    def test_fit_reads_tables_as_spreadsheets_save_them(self, lrdmp, monkeypatch):
        def fitted(predicted):
            return lr.Fit({"beta": 3.0}, {"beta": 1.0}, False, "Unsure.", np.eye(1), 0.1, None, predicted)

        fit = stand_in(monkeypatch, "fit", fitted(np.zeros(3)))
        Path("seen.csv").write_text("Time;Prevalence\r\n0;0,1\r\n\r\n2;25%\r\n1,5;\r\n", encoding="utf-16")
        found = lrdmp("fit ring.csv seen.csv --weights --beta 0.5 --rate beta --json --plot out.png")
        _, _, p0, ts, observed, _ = fit.call_args.args
        np.testing.assert_equal((p0, ts, observed), (0.1, [0, 1.5, 2], [0.1, np.nan, 0.25]))
        assert (found["rates"], found["cautions"]) == ({"beta": 1.5}, ["Unsure."])

        fit.return_value = fitted(np.zeros((2, 4)))
        Path("seen.csv").write_text("time,node,infected\n3,'=1+1,1\n3,[red],0\n")
        lrdmp("fit ring.csv seen.csv --source $x$ --plot out.png")
        np.testing.assert_equal(fit.call_args.args[4], [[np.nan] * 4, [1, np.nan, 0, np.nan]])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("slove karate", "slove"),
        ("solve", "NETWORK"),
        ("solve karate --bta 1", "--beta"),
        ("solve karate --beta fast", "--beta"),
        ("solve karate --beta -1", "--beta"),
        ("solve karate --gamma nan", "--gamma"),
        ("solve karate --p0 2", "--p0"),
        ("solve karate --until 0", "--until"),
        ("solve karate --step 1e-9", "--step"),
        ("solve karate --model SIRS", "--rho"),
        ("solve karate --sigma 1", "SEIS or SEIRS"),
        ("solve karate --model SIR --initial R", "R=0.2"),
        ("solve karate --method lrdmp3", "lrdmp2"),
        ("solve karate --memory-limit 600", "pair, triplet: pass one as --method"),
        ("solve karate --memory-limit lots", "8GiB"),
        ("solve les_miserables --source Valjan", "'Valjean'"),
        ("solve missing.csv", "missing.csv"),
        ("solve loop.txt --source 9", "'9'"),
        ("solve path.txt --weights", "'weight'"),
        ("solve ring.csv --max-nodes 2", "raise --max-nodes"),
        ("solve ring.csv --max-bytes 10", "raise --max-bytes"),
        ("solve ring.csv --sheet first", "--sheet"),
        ("solve missing.csv -o nowhere/out.csv", "nowhere"),
        ("solve missing.csv -o out.doc", ".csv"),
        ("solve missing.csv --plot .", "folder"),
        ("solve ring.csv -o ./ring.csv", "overwrite the input"),
        ("threshold karate --method triplet", "finite_size"),
        ("threshold karate --gamma 0", "--gamma"),
        ("threshold karate --model SI", "recovery"),
        ("steady-state karate --model SIR", "no endemic state"),
        ("simulate karate --runs 0", "runs"),
        ("compare karate --method qmf,exact", "'exact'"),
        ("immunize karate -k 35", "34"),
        ("immunize karate --source 0", "--horizon"),
        ("maximize-influence karate -k 0", "k must"),
        ("fit karate ring.csv", "time,prevalence"),
        ("fit karate counts.csv", "line 3"),
        ("fit karate late.csv", "--source or --p0"),
    ],
)
def test_a_mistake_is_one_line(line, words, capsys):
    Path("loop.txt").write_text("1 2\n2 2\n2 3\n")
    Path("counts.csv").write_text("time,prevalence\n0,0.1\n1,12\n")
    Path("late.csv").write_text("time,prevalence\n1,0.1\n")
    assert run(line.split()) in (1, 2)
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1
    assert err.startswith("Error: ") and "Unexpected" not in err and words in err


class TestHelp:
    def test_it_answers_without_jax(self):
        script = "import sys; from lrdmp_jax._cli.process import run; run(['--help']); run(['solve', '-h']); "
        done = subprocess.run(
            [sys.executable, "-c", f"{script}sys.exit('jax' in sys.modules)"], capture_output=True
        )
        assert done.returncode == 0 and b"lrdmp solve karate" in done.stdout

    def test_it_names_every_choice(self, lrdmp):
        from lrdmp_jax._models.catalogue import MODELS
        from lrdmp_jax._readers.options import FORMATS
        from lrdmp_jax._thresholds.threshold import THRESHOLD_METHODS

        assert {*MODELS, *FORMATS} <= set(re.findall(r"\w+", lrdmp("solve --help")))
        assert MEANINGS.keys() == THRESHOLD_METHODS.keys()

    def test_every_example_parses_and_every_command_has_one(self):
        commands = typer.main.get_command(application([])).commands
        pages = [page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]]
        for name, command in commands.items():
            assert f"  lrdmp {name} " in command.help
            assert f"lrdmp {name} " in (ROOT / "docs/cli.md").read_text("utf-8")
        text = "\n".join([*pages, *(command.help for command in commands.values())])
        for name, rest in re.findall(rf"^ *lrdmp ({'|'.join(COMMANDS)}) ([^|\n]*)", text, re.MULTILINE):
            commands[name].make_context(name, shlex.split(rest, comments=True))


class TestOutput:
    def test_a_failed_write_leaves_the_old_file(self, monkeypatch, capsys):
        def fill_the_disk(frame, file, suffix):
            file.write(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")

        Path("out.csv").write_text("old")
        monkeypatch.setattr(files, "write_table", fill_the_disk)
        assert run(["info", "karate", "-o", "out.csv"]) == 1
        assert capsys.readouterr().err == "Error: out.csv: No space left on device\n"
        assert Path("out.csv").read_text() == "old"
        assert sorted(os.listdir()) == ["out.csv", "path.txt", "ring.csv"]

    @posix_only
    def test_a_replaced_file_keeps_its_mode_and_its_links(self, lrdmp):
        Path("real.csv").touch(0o600)
        Path("link.csv").symlink_to("real.csv")
        lrdmp("info karate -o link.csv")
        assert Path("link.csv").is_symlink() and Path("real.csv").stat().st_mode & 0o777 == 0o600
        assert len(rows_of("real.csv")) == 34

    def test_warnings_and_progress_stay_off_standard_output(self, capsys, monkeypatch):
        Path("loop.txt").write_text("1 2\n2 2\n2 3\n")
        line = ["simulate", "loop.txt", "--runs", "10", "--json"]
        run(line)
        out, err = capsys.readouterr()
        assert err == "Warning: Dropped 1 self-loop.\n"
        assert strict_json(out)["warnings"] == ["Dropped 1 self-loop."]
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        run(line)
        on_a_terminal = capsys.readouterr()
        assert on_a_terminal.out == out and "Simulating" in on_a_terminal.err

    @given(st.dictionaries(st.sampled_from(['"', "\n", "Zoë"]), st.lists(st.floats())))
    def test_json_is_always_strict(self, value):
        arrays = {key: np.array([row, row]) for key, row in value.items()}
        expected = {key: [[x if math.isfinite(x) else None for x in row]] * 2 for key, row in value.items()}
        assert strict_json("".join(files.json_pieces(arrays))) == expected

    def test_sizes(self):
        texts = ["1000", "1e6", "2kB", "1.5 GiB", "8g"]
        assert [size_in_bytes("", text) for text in texts] == [1000, 10**6, 2000, 3 * 2**29, 8 * 10**9]


@posix_only
class TestProcess:
    def test_ctrl_c_is_clean(self):
        os.mkfifo("slow.txt")
        process = subprocess.Popen([*LRDMP, "info", "slow.txt"], stderr=subprocess.PIPE)
        with open("slow.txt", "w"):  # This returns once the command is reading.
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1] == b"Interrupted.\n"
        assert process.returncode == 130

    def test_a_solve_is_cached_and_a_closed_pipe_is_clean(self, monkeypatch):
        monkeypatch.setenv("LRDMP_CACHE", "cache")
        reader, writer = os.pipe()
        os.close(reader)
        done = subprocess.run(
            [*LRDMP, "solve", "karate", "--method=qmf"], stdout=writer, stderr=subprocess.PIPE
        )
        os.close(writer)
        assert (done.returncode, done.stderr) == (141, b"")
        assert any("solve" in entry.name for entry in Path("cache/programs").iterdir())


class TestCache:
    @pytest.fixture(autouse=True)
    def own_cache(self, monkeypatch, folder):
        monkeypatch.setenv("LRDMP_CACHE", str(Path("cache").absolute()))
        names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
        self.settings = {name: jax.config.values[name] for name in names}
        yield
        self.forget()

    def forget(self):
        for name, value in self.settings.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    def compute(self):
        """Compile a small program as a new process would, and return the entries and the warnings."""
        self.forget()
        jax.config.update("jax_compilation_cache_dir", None)
        with warnings.catch_warnings(record=True) as caught, runtime.jax_ready(caught):
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
            assert jax.jit(lambda x: 2 * x)(np.float64(4)).item() == 8
        return list(Path("cache").glob("programs/*")), caught

    def test_a_damaged_entry_is_dropped_in_silence(self):
        [entry], _ = self.compute()
        entry.write_bytes(entry.read_bytes()[:50])
        assert self.compute() == ([], [])
        assert self.compute() == ([entry], [])

    def test_an_unusable_folder_is_ignored(self):
        Path("cache").write_text("not a folder")
        assert self.compute() == ([], [])

    @posix_only
    def test_a_folder_that_others_can_write_is_not_used(self):
        Path("cache/programs").mkdir(parents=True)
        Path("cache/programs").chmod(0o777)
        assert self.compute() == ([], [])

    def test_the_oldest_entries_go_first(self):
        for age, name in enumerate(["new-cache", "old-cache", "older-cache"]):
            Path(name).write_bytes(bytes(100))
            os.utime(name, (1000 - age, 1000 - age))
        runtime.prune(Path(), 150)
        assert sorted(os.listdir()) == ["new-cache", "path.txt", "ring.csv"]
