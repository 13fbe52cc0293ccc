import torch
from edge_el_tools.training.speed import compiled_for
from torch._inductor import config


def test_a_short_run_is_not_compiled():
    network = torch.nn.Linear(2, 2)
    assert compiled_for(network, 100) is network


def test_a_long_run_goes_on_without_a_compiler(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(config.cpp, "cxx", (str(tmp_path / "no-compiler"),))
    network, given = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.SiLU()), torch.ones(3, 2)
    forward = compiled_for(network, 10_000)
    assert all(torch.equal(forward(given), network(given)) for _ in range(2))
    assert capsys.readouterr().err.count("g++") == 1
