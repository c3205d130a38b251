"""`lrdmp info`."""

# ruff: noqa: F811
import io
import sys
from pathlib import Path

import networkx as nx
import pytest
from cli_tools import folder, lrdmp  # noqa: F401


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
