"""The command line, mostly run in this process. Few shapes are used, as each costs a compilation."""

# ruff: noqa: F811
import errno
import math
import os
import re
import shlex
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import openpyxl
import pytest
import typer
from cli_tools import folder, lrdmp, rows_of, stand_in, strict_json  # noqa: F401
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

ROOT = Path(__file__).parents[1]
LRDMP = [sys.executable, "-m", "lrdmp_jax"]
ODD_LABELS = ["=1+1", "$x$", "[red]", "Smith, J"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals, pipes and file modes")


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

    def test_running_out_of_steps_names_the_option(self, capsys):
        assert run([*self.LOGISTIC.split(), "--max-steps", "1"]) == 1
        assert "--max-steps" in capsys.readouterr().err

    @pytest.mark.slow
    def test_every_option_reaches_the_solver(self, lrdmp):
        line = "solve ring.csv --model seirs --beta 0.3 --gamma 1 --sigma 2 --rho 3 --weights --directed "
        line += "--stages I=2 --initial R=0.25 --method PAIR --memory 3 --rtol 1e-7 --prevalence-only "
        found = lrdmp(f"{line} --no-chance --until 3 --step 1 --json")
        ring = lr.read_network("ring.csv", directed=True)
        model = lr.SEIRS(0.3 * ring.arc_values("weight"), 1, 2, 3, stages={"I": 2})
        options = {
            "memory": 3,
            "initial": {"R": 0.25},
            "rtol": 1e-7,
            "prevalence_only": True,
            "chance": False,
        }
        expected = lr.solve(ring, model, {"=1+1"}, range(4), "pair", **options)
        np.testing.assert_allclose(found["prevalence"], expected.prevalence, rtol=1e-12)

    @given(st.floats(1e-6, 1e9))
    def test_the_usual_times_rise_from_0_to_the_end(self, until):
        ts = Times(until).ts()
        assert (ts[0], ts[-1]) == (0, until)
        assert 20 < len(ts) <= 51 and (np.diff(ts) > 0).all()


class TestOtherCommands:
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
        ("solve karate --until soon", "14d"),
        ("solve karate --until inf", "finite"),
        ("solve karate --until 14d", "--time-unit"),
        ("solve karate --until 2024-03-01 --time-unit day", "--from"),
        ("solve karate --until end", "--window"),
        ("solve karate --repeat", "--window"),
        ("solve karate --stages I", "E=2,I=3"),
        ("solve karate --by clubs", "club"),
        ("solve karate --by club --prevalence-only", "--prevalence-only"),
        ("solve karate --survivors --no-chance", "--no-chance"),
        ("sample-outbreaks karate --from 3 --until 5", "time 0"),
        ("solve karate --model SIRS", "--rho"),
        ("solve karate --sigma 1", "SEIS or SEIR or SEIRS"),
        ("solve karate --model SIR --initial R", "R=0.2"),
        ("solve karate --method lrdmp9", "lrdmp2"),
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
        ("solve ring.csv --nodes counts.csv -o counts.csv", "overwrite the input"),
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
        text = "\n".join([*pages, *(command.help for command in commands.values())]).replace("\\\n", "")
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
    def test_ctrl_c_is_clean(self, ctrl_c_is_heard):
        os.mkfifo("slow.txt")
        process = subprocess.Popen([*LRDMP, "info", "slow.txt"], stderr=subprocess.PIPE)
        with open("slow.txt", "w"):  # This returns once the command is reading.
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1] == b"Interrupted.\n"
        assert process.returncode == 130

    def test_a_solve_is_cached_and_a_closed_pipe_is_clean(self, monkeypatch):
        monkeypatch.setenv("LRDMP_CACHE", "cache")
        monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
        reader, writer = os.pipe()
        os.close(reader)
        done = subprocess.run(
            [*LRDMP, "solve", "karate", "--method=qmf"], stdout=writer, stderr=subprocess.PIPE
        )
        os.close(writer)
        assert (done.returncode, done.stderr) == (141, b"")
        assert any(Path("cache/programs/lrdmp-jax").iterdir())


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
